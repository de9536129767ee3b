//! Kinds of byte sequence that real buses give, with values of our own.

use crate::support::program::{decode, text_of};

/// Brackets hold each whole frame, and `|` divides one read from the next.
#[rustfmt::skip]
const CASES: [(&str, &str); 19] = [
    ("a CRC that ends in FF",
     "[02 01 00 E0 00 01 FC 0F] | [02 05 00 E0 FF 00 8D FF]"),
    ("a byte count larger than its data",
     "[0C 10 00 04 00 03 06 21 22 23 75 C3] | [0C 10 00 04 00 03 C0 D4] | [0C 03 00 03 00 04 B5 14] | [0C 03 08 00 \
      00 21 22 23 75 C3 00 1A 63] | [0C 10 00 04 00 03 06 21 22 23 75 C3] | [0C 90 03 9D C2]"),
    ("function 11 with no byte count",
     "[0D 11 C5 2C] | [0D 11 47 FF 31 52 73 6D D0]"),
    ("an event log with no request",
     "[08 0C 09 00 00 00 00 00 05 80 44 80 59 26]"),
    ("device identification",
     "[09 2B 0E 02 00 91 46]"),
    ("a vendor function",
     "[17 46 30 00 02 C4 85] | [17 46 10 00 02 91 37 3E E2]"),
    ("an exception from address 206",
     "[CE 03 00 05 00 01 85 F4] | [CE 83 02 F0 CE] | [CD 03 02 00 B7 E8 22] | [CD 03 00 07 00 01 24 07]"),
    ("register values shaped like exceptions",
     "[03 03 00 00 00 40 45 D8] | [03 03 80 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 \
      83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 \
      83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 \
      83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 03 83 82 15]"),
    ("two registers where one was asked for",
     "[04 03 00 32 00 01 25 90] | [04 03 04 40 12 6B 07 74 04] | [04 03 04 40 14 D2 5E 27 AF] | [04 03 04 40 15 39 \
      A1 78 DF] | [04 03 04 40 19 80 4C 0B 01]"),
    ("a float in input registers",
     "[02 04 04 42 C7 51 EC 51 1C]"),
    ("an address above 247 that never answers",
     "[FA 04 00 03 00 01 D4 41] | [FA 04 00 03 00 01 D4 41] | [FA 04 00 03 00 01 D4 41] | [FA 04 00 03 00 01 D4 \
      41] | [FA 04 00 03 00 01 D4 41]"),
    ("two input registers",
     "[05 04 00 06 00 02 90 4E] | [05 04 04 00 E3 01 C2 CF B3]"),
    ("a stray 00 before a reply",
     "[02 03 02 00 00 01 85 81] | 00 [02 03 02 5A 31 07 30]"),
    ("a stray 00 on each side of an exception",
     "[06 03 01 47 00 01 34 54] | 00 [06 83 02 71 30] 00"),
    ("a stray FF between a write and its copy",
     "[03 06 0B 2C 00 00 4B C5] | FF | [03 06 0B 2C 00 00 4B C5]"),
    ("an echo that lost its last byte",
     "[02 04 27 00 00 01 3B 4D] | 02 04 27 00 00 01 3B | [02 04 27 00 00 01 3B 4D] | 02 04 27 00 00 01 3B"),
    ("three exchanges in one read",
     "[07 03 02 10 00 0A C5 D6] [07 03 14 00 51 00 53 00 B4 00 B4 00 00 00 64 02 17 00 00 02 16 02 17 F1 36] [07 \
      03 02 10 00 0A C5 D6] [07 03 14 00 51 00 53 00 B4 00 B4 00 00 00 64 02 17 00 00 02 16 02 17 F1 36] [07 03 02 \
      10 00 0A C5 D6] [07 03 14 00 51 00 53 00 B4 00 B4 00 00 00 64 02 17 00 00 02 16 02 17 F1 36]"),
    ("a reply in three reads",
     "[06 04 00 08 00 1C 71 B6] | [06 04 38 00 00 | 00 7A 00 00 00 13 00 00 00 A7 00 00 00 40 | 00 00 00 D4 00 00 \
      00 6D 00 00 00 06 00 00 00 9A 00 00 00 33 00 00 00 C7 00 00 00 60 00 00 00 F4 00 00 00 8D 00 00 00 26 A6 21]"),
    ("a request, then its swapped twin",
     "[03 03 00 02 00 06 65 EA] | 7E 7E FB FF F3 35 2B"),
];

#[test]
fn every_whole_frame_is_found_in_these_reads_and_in_any_others() {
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
