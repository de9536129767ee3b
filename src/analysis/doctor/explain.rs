//! Why one exchange failed, for the commands that send. It runs the same rules as the report.

use std::fmt;

use super::conclusion::Conclusion;
use super::examination::Stretch;
use super::incident::sample;
use super::no_reply;
use super::remark::{Remark, Topic};
use super::survey::{Setting, bytes_of};
use crate::analysis::record::{Answered, Timeliness};
use crate::analysis::{Record, RecordId};
use crate::link::{Fault, Line};
use crate::protocol::{Frame, Kind};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Explanation {
    /// `None` where the bytes do not show a cause.
    pub fault: Option<Fault>,
    /// What the bytes show, and what to do about it, in whole sentences.
    pub seen: String,
    pub action: String,
}

impl fmt::Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.seen, self.action)
    }
}

/// The request and what came back, paired as they were on the port. An echo is left out, as tap485 allows for it.
fn records(request: &Frame, heard: &[Frame]) -> Vec<Record> {
    let asked = Record::new(RecordId(0), Frame { kind: Kind::Request, ..request.clone() });
    let mut records = vec![asked.clone()];
    for frame in heard.iter().filter(|frame| frame.kind != Kind::Echo) {
        let mut record = Record::new(RecordId(records.len() as u64), frame.clone());
        let is_from_device = !frame.is_sound() || record.address.is_none() || record.station() == asked.station();
        if frame.kind.is_answer() && is_from_device {
            let bytes = request.bytes.clone();
            record.address = asked.address;
            record.answers = Some(Answered { id: asked.id, bytes, latency: None, timeliness: Timeliness::OnTime });
        }
        records.push(record);
    }
    records
}

/// `heard` is everything that came from the request until its outcome, with any noise and echo.
pub fn explain_exchange(request: &Frame, heard: &[Frame], line: Line) -> Explanation {
    let records = records(request, heard);
    let setting = Setting { line, is_short: true, ..Setting::default() };
    let mut conclusion = Conclusion::default();
    conclusion.add(Stretch { records: &records, gaps: &[], unanswered: &[], errors: None, setting }, &[]);
    if let Some(finding) = conclusion.findings().into_iter().next() {
        let seen = format!("{} ({}). {}", finding.title, finding.fault.name(), finding.evidence);
        return Explanation { fault: Some(finding.fault), seen, action: finding.action };
    }
    // A remark that leaves nothing to test, or is about the request, does not say why the exchange failed.
    let explains = |remark: &&Remark| remark.topic == Topic::OwnChecksum || remark.next_test.is_some();
    if let Some(remark) =
        conclusion.remarks.iter().find(explains).filter(|_| records.len() > 1 && request.protocol.is_some())
    {
        let action = remark.next_test.clone().unwrap_or_default();
        return Explanation { fault: None, seen: format!("{}. {}", remark.headline, remark.sentence()), action };
    }
    if records.len() > 1 {
        return Explanation {
            fault: None,
            seen: format!(
                "What came back, {}, is not the reply, and shows no cause.",
                sample(&bytes_of(&records[1..]))
            ),
            action: "Repeat it with `--every 1s --record FILE`, and run `tap485 doctor FILE`.".into(),
        };
    }
    let seen = if heard.is_empty() { "Nothing came back." } else { "Only the adapter's echo came back." };
    Explanation { fault: Some(Fault::NoReply), seen: seen.into(), action: no_reply::CHECKS.into() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::records_of;
    use crate::protocol::identify;

    fn explain(request: &str, heard: &str) -> Explanation {
        let bytes = |text: &str| hex::decode(text.replace(' ', "")).unwrap();
        let records = records_of(&[bytes(request), bytes(heard)].concat());
        let heard: Vec<Frame> = records.into_iter().skip(1).map(|record| record.frame).collect();
        explain_exchange(&identify(&bytes(request)), &heard, Line::default())
    }

    #[test]
    fn one_exchange_gets_the_cause_that_its_bytes_show() {
        let cases = [
            ("01 03 04 02 B1 01 00 3C AA", Some(Fault::SwappedCrc)),
            ("01 03 04 02 B1 01 00 AA", Some(Fault::DriverOffEarly)),
            ("03 04 02 B1 01 00 AA 3C", Some(Fault::DriverOffLate)),
            ("01 03 04 02 31 01 00 2A 3C", Some(Fault::TextMode)),
            ("01 83 02 C0 F1", Some(Fault::Refused)),
            ("", Some(Fault::NoReply)),
            ("01 03 04 02 B3 01 00 AA 3C", None),
        ];
        for (heard, fault) in cases {
            assert_eq!(explain("01 03 00 00 00 02 C4 0B", heard).fault, fault, "{heard}");
        }
        assert_eq!(explain("23 30 31 0D", "").fault, Some(Fault::NoReply));
        assert_eq!(explain("00 04 00 01 00 02 21 DA", "").fault, Some(Fault::BroadcastRead));
        assert!(explain("01 02 27 11 00 01 E3 7B", "01 82 02 C1 61").action.starts_with("10001 looks like a manual's"));
    }
}
