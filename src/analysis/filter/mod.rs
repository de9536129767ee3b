//! The filter language, shared by the console and `decode --filter`. [`parse`] reads it; this file runs it.

mod parse;

use std::cell::OnceCell;
use std::cmp::Ordering;

use super::Record;
use crate::base::text::parse_number;
use crate::base::time::as_millis;
use crate::protocol::{Address, Check, Field, Kind, Origin, Protocol, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Contains,
}

#[derive(Clone, Debug)]
enum Operand {
    /// One number is a range of one.
    Numbers(Vec<(f64, f64)>, String),
    Text(String),
}

#[derive(Clone, Debug)]
enum Test {
    All(Vec<Test>),
    Any(Vec<Test>),
    Not(Box<Test>),
    Errors,
    Unanswered,
    Late,
    Sent,
    Protocols(Vec<Protocol>),
    Kind(Kind),
    Check(Check),
    /// `None` matches any byte.
    Bytes(Vec<Option<u8>>),
    Has(String),
    Compare(String, Comparison, Operand),
}

#[derive(Clone, Debug)]
pub struct Filter(Test);

impl Comparison {
    fn holds(self, ordering: Option<Ordering>) -> bool {
        ordering.is_some_and(|ordering| match self {
            Self::Equal | Self::Contains => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        })
    }

    fn of_number(self, value: f64, operand: &Operand) -> bool {
        let Operand::Numbers(ranges, _) = operand else { return self == Self::NotEqual };
        let holds = |&(low, high): &(f64, f64)| self.holds(value.partial_cmp(&value.clamp(low, high)));
        if self == Self::NotEqual { ranges.iter().all(holds) } else { ranges.iter().any(holds) }
    }

    fn of_text(self, value: &str, operand: &Operand) -> bool {
        let (Operand::Text(text) | Operand::Numbers(_, text)) = operand;
        let value = value.to_lowercase();
        if self == Self::Contains { value.contains(text.as_str()) } else { self.holds(Some(value.as_str().cmp(text))) }
    }

    fn of_field(self, field: &Field, operand: &Operand) -> bool {
        match (&field.value, operand) {
            (_, Operand::Text(_)) | (Value::Text(_), _) if self == Self::Contains => {
                self.of_text(&field.text(), operand)
            }
            (Value::Integer(value), Operand::Numbers(..)) => self.of_number(*value as f64, operand),
            (Value::Number(value), Operand::Numbers(..)) => self.of_number(*value, operand),
            (Value::Text(text), _) => self.of_text(text, operand),
            _ => self.of_text(&field.text(), operand),
        }
    }
}

struct Subject<'a> {
    record: &'a Record,
    is_unanswered: bool,
    /// Worked out at most once, and only if a test needs them.
    fields: OnceCell<Vec<Field>>,
}

impl Subject<'_> {
    /// Whether any value called `name` passes: `number` for measurements and the like, `field` for fields.
    fn any(
        &self,
        name: &str,
        number: impl Fn(f64) -> bool,
        text: impl Fn(&str) -> bool,
        field: impl Fn(&Field) -> bool,
    ) -> bool {
        let Self { record, fields, .. } = self;
        match name {
            "address" => record.address.and_then(Address::number).is_some_and(|address| number(address.into())),
            "function" => record
                .frame
                .message()
                .is_some_and(|message| number(message.function().into()) || number(message.bytes()[1].into())),
            "latency" => record.latency().is_some_and(|latency| number(as_millis(latency))),
            "length" => number(record.frame.bytes.len() as f64),
            "summary" => text(&record.summary()),
            "profile" => record.readings.first().is_some_and(|reading| text(&reading.profile.name)),
            _ => {
                let mut readings = record.readings.iter().filter(|reading| reading.quantity == name);
                let mut fields = fields
                    .get_or_init(|| record.fields())
                    .iter()
                    .filter(|it| it.name.base == name || it.name.to_string() == name);
                readings.any(|reading| number(reading.amount.value()) || reading.label.is_some_and(&text))
                    || fields.any(field)
            }
        }
    }

    fn passes(&self, test: &Test) -> bool {
        let (record, frame) = (self.record, &self.record.frame);
        match test {
            Test::All(tests) => tests.iter().all(|test| self.passes(test)),
            Test::Any(tests) => tests.iter().any(|test| self.passes(test)),
            Test::Not(test) => !self.passes(test),
            Test::Errors => self.is_unanswered || record.is_error(),
            Test::Unanswered => self.is_unanswered,
            Test::Late => record.is_late(),
            Test::Sent => frame.origin == Origin::Sent,
            Test::Protocols(protocols) => frame.protocol.is_some_and(|protocol| protocols.contains(&protocol)),
            Test::Kind(kind) => frame.kind == *kind,
            Test::Check(check) => frame.check == *check,
            Test::Bytes(pattern) => frame
                .bytes
                .windows(pattern.len())
                .any(|window| window.iter().zip(pattern).all(|(byte, wanted)| wanted.is_none_or(|it| it == *byte))),
            Test::Has(name) => self.any(name, |_| true, |_| true, |_| true),
            Test::Compare(name, comparison, operand) => self.any(
                name,
                |value| comparison.of_number(value, operand),
                |text| comparison.of_text(text, operand),
                |field| comparison.of_field(field, operand),
            ),
        }
    }
}

impl Operand {
    /// `5`, `1-20`, `1,3,5` or a word.
    fn new(word: &str) -> Self {
        let range = |part: &str| {
            let single = parse_number(part).map(|value| (value, value));
            single.or_else(|| {
                part.split_once("..")
                    .or(part.split_once('-'))
                    .and_then(|(low, high)| parse_number(low).zip(parse_number(high)))
            })
        };
        let ranges: Option<Vec<_>> =
            word.split(',').map(|part| range(part).filter(|(low, high)| low <= high)).collect();
        ranges.map_or_else(|| Self::Text(word.to_owned()), |ranges| Self::Numbers(ranges, word.to_owned()))
    }
}

impl Filter {
    pub fn matches(&self, record: &Record) -> bool {
        Subject { record, is_unanswered: false, fields: OnceCell::new() }.passes(&self.0)
    }

    /// Whether `request` matches now that it is known to have gone unanswered.
    pub fn matches_unanswered(&self, request: &Record) -> bool {
        Subject { record: request, is_unanswered: true, fields: OnceCell::new() }.passes(&self.0)
    }
}
