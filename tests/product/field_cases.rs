//! Byte sequences that people have reported from real buses.

use crate::support::program::{decode, text_of};

/// Brackets hold each whole frame, and `|` divides one read from the next.
#[rustfmt::skip]
const CASES: [(&str, &str); 19] = [
    ("a CRC that ends in FF",
     "[01 01 00 13 00 01 0C 0F] | [01 05 00 13 FF 00 7D FF]"),
    ("a byte count larger than its data",
     "[0A 10 00 01 00 03 06 0A 0B 0C EE 98] | [0A 10 00 01 00 03 D0 B3] | [0A 03 00 00 00 04 45 72] | [0A 03 08 00 \
      00 0A 0B 0C EE 98 00 1D 3D] | [0A 10 00 01 00 03 06 0A 0B 0C EE 98] | [0A 90 03 7D C3]"),
    ("function 11 with no byte count",
     "[0A 11 C7 1C] | [0A 11 34 FF AA BB CC 61 14]"),
    ("an event log with no request",
     "[05 0C 09 00 00 00 00 00 03 80 42 80 B7 DD]"),
    ("device identification",
     "[01 2B 0E 01 00 70 77]"),
    ("a vendor function",
     "[15 45 20 00 03 7D 04] | [15 45 10 00 03 A0 28 18 89]"),
    ("an exception from address 202",
     "[CA 03 00 00 00 01 94 71] | [CA 83 02 B1 0F] | [C9 03 02 00 DC 58 0D] | [C9 03 00 02 00 01 35 82]"),
    ("register values shaped like exceptions",
     "[01 03 00 00 00 40 44 3A] | [01 03 80 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 \
      83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 \
      83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 \
      83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 01 83 46 E0]"),
    ("two registers where one was asked for",
     "[01 03 00 64 00 01 C5 D5] | [01 03 04 3E B0 F1 AF F3 D0] | [01 03 04 3E B2 AC C9 EA AA] | [01 03 04 3E B3 7C \
      2F 67 20] | [01 03 04 3E B6 BF 70 67 E9]"),
    ("a float in input registers",
     "[01 04 04 43 60 25 88 F4 E8]"),
    ("an address above 247 that never answers",
     "[F8 04 00 00 00 01 25 A3] | [F8 04 00 00 00 01 25 A3] | [F8 04 00 00 00 01 25 A3] | [F8 04 00 00 00 01 25 \
      A3] | [F8 04 00 00 00 01 25 A3]"),
    ("two input registers",
     "[01 04 00 01 00 02 20 0B] | [01 04 04 01 1D 02 7F 2A FE]"),
    ("a stray 00 before a reply",
     "[01 03 01 00 00 01 85 F6] | 00 [01 03 02 6D 60 94 FC]"),
    ("a stray 00 on each side of an exception",
     "[04 03 01 21 00 01 D5 A9] | 00 [04 83 02 D0 F0] 00"),
    ("a stray FF between a write and its copy",
     "[01 06 0F 9F 00 00 BA F0] | FF | [01 06 0F 9F 00 00 BA F0]"),
    ("an echo that lost its last byte",
     "[01 04 31 00 00 01 3F 36] | 01 04 31 00 00 01 3F | [01 04 31 00 00 01 3F 36] | 01 04 31 00 00 01 3F"),
    ("three exchanges in one read",
     "[01 03 01 80 00 0A C5 D9] [01 03 14 00 95 00 97 00 E1 00 E1 00 00 00 C8 03 26 00 00 03 25 03 26 A1 B5] [01 \
      03 01 80 00 0A C5 D9] [01 03 14 00 95 00 97 00 E1 00 E1 00 00 00 C8 03 26 00 00 03 25 03 26 A1 B5] [01 03 01 \
      80 00 0A C5 D9] [01 03 14 00 95 00 97 00 E1 00 E1 00 00 00 C8 03 26 00 00 03 25 03 26 A1 B5]"),
    ("a reply in three reads",
     "[01 04 00 02 00 1C 50 03] | [01 04 38 06 60 | 06 C7 00 09 00 00 06 60 00 00 00 00 00 00 | 00 00 00 00 05 BD \
      13 86 09 01 00 06 00 00 05 BD 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 02 00 00 41 8B 6F CC]"),
    ("a request, then its swapped twin",
     "[01 03 00 00 00 0A C5 CD] | 7F 7E FF FF EB 75 19"),
];

#[test]
fn every_whole_frame_is_found_in_the_reads_as_reported_and_in_any_others() {
    for (case, marked) in CASES {
        let frames: Vec<String> =
            marked.split('[').skip(1).map(|rest| rest.split(']').next().unwrap().replace("| ", "")).collect();
        let reads = marked.replace(['[', ']'], "");
        let all = reads.replace("| ", "");
        let timed: String =
            reads.split(" | ").zip(0..).map(|(read, index)| format!("[10:00:00.{:03}] {read}\n", index * 40)).collect();
        for log in [reads.replace(" | ", "\n"), all.clone(), all.replace(' ', "\n"), timed] {
            let records = decode(&log, &[]);
            let good: Vec<_> = records.iter().filter(|record| record["check"] == "ok").cloned().collect();
            assert_eq!(text_of(&good, "hex"), frames, "{case}");
            assert_eq!(text_of(&records, "hex").join(" "), all, "{case}");
        }
    }
}
