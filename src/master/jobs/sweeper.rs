//! Finds which registers a Modbus device has, by reading them.
//!
//! It reads a block, halves it when that is refused and doubles it after a success. A register that is refused alone
//! is not there.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::job::{Job, JobContext, JobNews};
use super::report::{Report, Status};
use crate::base::parse::parse_integer_range;
use crate::base::text::{counted, quoted};
use crate::master::transaction::request::{Outcome, Request, Retries, Tries, Want};
use crate::protocol::modbus::{self, Exception, Message, Span, Table};
use crate::protocol::{Address, Frame, Protocol, Purpose, identify};

pub const DEFAULT_RANGE: &str = "0-999";
pub const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);
/// A power of two, so that halving never cuts a two-register value, which many meters refuse to give in part.
const LARGEST_BLOCK: u16 = 64;
/// After this many silences in a row, the device is asked whether it is still there. It is enough to get from the
/// largest block down to one register, since some devices answer a block that they lack with silence.
const MOST_SILENCES: u8 = 8;

/// Reads the address of the device to sweep.
pub fn parse_device(word: &str, carrier: Option<Protocol>) -> Result<Address, String> {
    carrier.unwrap_or(Protocol::ModbusRtu).parse_address(word)
}

pub fn parse_range(text: &str) -> Result<RangeInclusive<u16>, String> {
    parse_integer_range(text)
        .ok_or_else(|| format!("{} is not a range within 0 to 65535; write it like 0-999 or 0x100-0x1FF", quoted(text)))
}

/// Registers that exist, with none missing between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisterRun {
    pub start: u16,
    pub values: Vec<u16>,
}

impl RegisterRun {
    fn end(&self) -> u32 {
        u32::from(self.start) + self.values.len() as u32
    }

    /// `0-9`, or `7`.
    pub fn range_text(&self) -> String {
        if self.values.len() == 1 { self.start.to_string() } else { format!("{}-{}", self.start, self.end() - 1) }
    }
}

enum Answer {
    Values(Vec<u16>),
    Refusal,
    /// Nothing that says whether the registers exist.
    Silence,
}

pub struct Sweeper {
    address: Address,
    pub table: Table,
    range: RangeInclusive<u16>,
    tries: Tries,
    retries: Retries,
    /// The first register that is not yet settled, and how many to ask for from there.
    position: u32,
    block: u16,
    silences: u8,
    /// The last read that the device answered in any way.
    last_answered: Option<Span>,
    pub runs: Vec<RegisterRun>,
    /// Registers that were passed over with no answer either way.
    pub unanswered: usize,
    /// Why it could not go on.
    pub failure: Option<Report>,
}

impl Sweeper {
    pub fn new(address: Address, table: Table, range: RangeInclusive<u16>) -> Self {
        Self {
            address,
            table,
            position: (*range.start()).into(),
            range,
            tries: Tries::of(DEFAULT_TIMEOUT),
            retries: Retries::default(),
            block: LARGEST_BLOCK,
            silences: 0,
            last_answered: None,
            runs: Vec::new(),
            unanswered: 0,
            failure: None,
        }
    }

    pub fn with(self, tries: Tries) -> Self {
        Self { tries, ..self }
    }

    fn left(&self) -> u32 {
        u32::from(*self.range.end()) + 1 - self.position
    }

    /// How many registers are settled, and how many there are to settle.
    pub fn extent(&self) -> (usize, usize) {
        (self.range.len() - self.left() as usize, self.range.len())
    }

    fn is_checking_presence(&self) -> bool {
        self.silences >= MOST_SILENCES
    }

    fn span(&self) -> Span {
        match self.last_answered {
            Some(span) if self.is_checking_presence() => span,
            _ => Span {
                table: self.table,
                start: self.position as u16,
                count: self.left().min(self.block.into()) as u16,
            },
        }
    }

    fn answer(&self, request: &Request, outcome: &Outcome) -> Result<Answer, Report> {
        if outcome.is_unsent() {
            return Err(Report::of(outcome));
        }
        let Some(reply) = outcome.sign_of_life(request).and_then(|record| record.frame.message()) else {
            return Ok(Answer::Silence);
        };
        let values = |request: Message| Some(reply.values_for(&request)?.values().collect());
        match reply.standard_exception() {
            Some(Exception::IllegalFunction) if self.runs.is_empty() => {
                let text = format!("the device has no {} table (illegal function); try another", self.table.name());
                Err(Report::new(Status::Refused, text))
            }
            Some(exception) if exception.means_not_now() => Ok(Answer::Silence),
            _ => Ok(request.frame.message().and_then(values).map_or(Answer::Refusal, Answer::Values)),
        }
    }

    fn keep(&mut self, span: Span, values: Vec<u16>) {
        match self.runs.last_mut() {
            Some(run) if run.end() == self.position => run.values.extend(values),
            _ => self.runs.push(RegisterRun { start: span.start, values }),
        }
        self.position = span.end();
        self.block = (self.block * 2).min(LARGEST_BLOCK);
    }

    fn found(&self) -> String {
        let noun = if self.table.holds_bits() { "bit" } else { "register" };
        counted(self.runs.iter().map(|run| run.values.len()).sum::<usize>(), noun)
    }

    /// `12%, at holding 120, 14 registers found`.
    pub fn progress(&self) -> String {
        let (settled, all) = self.extent();
        format!("{}%, at {} {}, {} found", settled * 100 / all, self.table.name(), self.position, self.found())
    }

    pub fn conclusion(&self) -> String {
        const MOST_NAMED: usize = 8;
        let (first, last) = (self.range.start(), self.range.end());
        let mut text = format!("found {} in {} {first}-{last}", self.found(), self.table.name());
        if (1..=MOST_NAMED).contains(&self.runs.len()) {
            text += &format!(": {}", self.runs.iter().map(RegisterRun::range_text).collect::<Vec<_>>().join(", "));
        }
        if self.unanswered > 0 && self.last_answered.is_some() {
            text += &format!("; {} got no answer either way", self.unanswered);
        }
        if self.runs.is_empty() && (30_000..50_000).contains(first) {
            text += "; these look like a manual's numbers, in which 30001 is input 0 and 40001 is holding 0";
        }
        if self.left() > 0 {
            text += &format!("; stopped with {}-{last} still to try", self.position);
        }
        text + &self.failure.as_ref().map(|failure| format!(": {}", failure.text)).unwrap_or_default()
    }
}

impl Job for Sweeper {
    fn is_done(&self) -> bool {
        self.failure.is_some() || self.left() == 0
    }

    fn next(&mut self, _: &JobContext) -> Want {
        self.request().map_or(Want::Nothing, Want::Send)
    }

    fn finish(&mut self, request: &Request, outcome: &Outcome, _: &JobContext) -> Option<JobNews> {
        self.take_outcome(request, outcome);
        None
    }
}

impl Sweeper {
    fn request(&self) -> Option<Request> {
        let read = identify(&modbus::build_read(self.address, self.span()));
        (!self.is_done()).then(|| Request::new(Frame { purpose: Some(Purpose::Sweep), ..read }, self.tries.timeout))
    }

    fn take_outcome(&mut self, request: &Request, outcome: &Outcome) {
        let span = self.span();
        let answer = match self.answer(request, outcome) {
            Ok(answer) => answer,
            Err(report) => {
                self.failure = Some(report);
                return;
            }
        };
        let is_silence = matches!(answer, Answer::Silence);
        // A block that goes unanswered is asked for again in halves anyway.
        let is_worth_repeating = is_silence && (span.count == 1 || self.is_checking_presence());
        if self.retries.try_again(is_worth_repeating, self.tries.retries) {
            return;
        }
        if self.is_checking_presence() {
            self.silences = 0;
            if is_silence {
                let text = format!("device {} stopped answering ({})", self.address, outcome.text());
                self.failure = Some(Report::new(Status::Refused, text));
            }
            return;
        }
        self.silences = if is_silence { self.silences + 1 } else { 0 };
        if !is_silence {
            self.last_answered = Some(span);
        }
        match answer {
            Answer::Values(values) => self.keep(span, values),
            _ if span.count > 1 => self.block = span.count.next_power_of_two() / 2,
            _ => {
                self.unanswered += usize::from(is_silence);
                self.position += 1;
                // A meter that refuses half of a value may still give the whole.
                self.block = if self.position.is_multiple_of(2) { 2 } else { 1 };
            }
        }
        if self.last_answered.is_none() && (self.is_checking_presence() || self.left() == 0) {
            let text = format!(
                "device {} does not answer ({}). Check the address and the line settings; if it ignores what it \
                 lacks, start the range at a register that it has",
                self.address,
                outcome.text()
            );
            self.failure = Some(Report::new(Status::Refused, text));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::records_of;
    use crate::protocol::shared::checksum::crc16;

    /// Sweeps 0 to 299 of a device that gives a span, refuses it, or with `None` stays silent. Also gives the
    /// number of requests.
    fn sweep(mut gives: impl FnMut(Span) -> Option<bool>) -> (Sweeper, usize) {
        let (mut sweeper, mut requests) = (Sweeper::new(parse_device("1", None).unwrap(), Table::Holding, 0..=299), 0);
        while let Some(request) = sweeper.request() {
            let span = request.frame.message().unwrap().read_span().unwrap();
            let reply = |body: Vec<u8>| {
                Box::new(records_of(&[&request.frame.bytes[..], &body, &crc16(&body)].concat()).remove(1))
            };
            let values = (span.start..span.start + span.count).flat_map(u16::to_be_bytes);
            let outcome = match gives(span) {
                Some(true) => Outcome::Reply(reply([1, 3, span.count as u8 * 2].into_iter().chain(values).collect())),
                Some(false) => Outcome::Exception(reply(vec![1, 0x83, 2])),
                None => Outcome::NoReply,
            };
            sweeper.take_outcome(&request, &outcome);
            requests += 1;
        }
        (sweeper, requests)
    }

    fn ranges(sweeper: &Sweeper) -> Vec<String> {
        sweeper.runs.iter().map(RegisterRun::range_text).collect()
    }

    #[test]
    fn any_map_is_found_exactly() {
        for seed in 0..20 {
            let (mut random, mut is_there) = (fastrand::Rng::with_seed(seed), seed % 2 == 0);
            let mut next = |_| {
                is_there ^= random.u64(..2 + seed * 3) == 0;
                is_there
            };
            let map: Vec<bool> = (0..300).map(&mut next).collect();
            let (sweeper, _) = sweep(|span| Some(map[span.start.into()..span.end() as usize].iter().all(|it| *it)));
            let found: Vec<u16> = sweeper.runs.iter().flat_map(|run| run.values.clone()).collect();
            assert_eq!(found, (0..300).filter(|it| map[usize::from(*it)]).collect::<Vec<u16>>(), "seed {seed}");
            assert!(sweeper.runs.windows(2).all(|pair| pair[0].end() < pair[1].start.into()));
        }
    }

    #[test]
    fn a_full_map_takes_few_requests_and_an_empty_one_three_for_two_registers() {
        assert_eq!((sweep(|_| Some(true)).1, sweep(|_| Some(false)).1), (5, 455));
    }

    #[test]
    fn a_meter_that_gives_only_whole_values_and_few_at_once_is_found() {
        let is_whole = |span: Span| span.start.is_multiple_of(2) && span.count.is_multiple_of(2) && span.count <= 40;
        let (sweeper, _) = sweep(|span| Some(is_whole(span) && span.start >= 6 && span.end() <= 200));
        assert_eq!(ranges(&sweeper), ["6-199"]);
    }

    #[test]
    fn silence_is_not_taken_for_a_refusal() {
        let (sweeper, _) = sweep(|span| (span.end() <= 10 || span.start >= 30).then_some(true));
        assert_eq!((ranges(&sweeper), sweeper.unanswered), (vec!["0-9".to_owned(), "30-299".to_owned()], 20));

        let mut answers = [true].into_iter();
        let (sweeper, requests) = sweep(|_| answers.next());
        assert!(sweeper.conclusion().contains("stopped answering") && requests < 20, "{}", sweeper.conclusion());
        assert_eq!(ranges(&sweeper), ["0-63"]);
    }
}
