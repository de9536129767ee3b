//! A log line as time, direction and bytes, read in the light of the lines before it.

use std::collections::HashSet;

use super::choice::{Certainty, Choice, Line, Radix};
use super::clock::Clock;
use super::direction;
use super::literal::{self, Trace};
use super::spelling::{plain_pairs, tokens};
use super::{Parsed, Refusal};
use crate::base::time::Stamp;
use crate::capture::Format;
use crate::link::Chunk;
use crate::protocol::Origin;

const MOST_FORMS: usize = 256;
const RECENT_BYTES: usize = 1024;
/// A line this long may have been wrapped, so a bare line after it shares its time and direction.
const WRAPPED_AT: usize = 16;

#[derive(Clone, Copy, Default)]
struct Heading {
    time: Option<Stamp>,
    origin: Option<Origin>,
}

/// The bytes that one kind of line has given since another kind last did.
#[derive(Default)]
struct Recent {
    form: String,
    origin: Option<Origin>,
    bytes: Vec<u8>,
}

#[derive(Default)]
pub struct Log {
    clock: Clock,
    trace: Trace,
    radix: Option<Radix>,
    /// The prefixes, with their numbers masked, of lines that held bytes.
    forms: HashSet<String>,
    /// From a line like socat's, which announces the bytes on the next.
    announced: Heading,
    /// From the last line with bytes, for a line that continues it.
    continued: (Heading, usize),
    recent: Recent,
    has_labels: bool,
}

fn form_of(prefix: &str) -> String {
    let mask =
        |word: &str| if word.bytes().any(|byte| byte.is_ascii_digit()) { "#".to_owned() } else { word.to_owned() };
    tokens(prefix).iter().take(32).map(|token| mask(token.digits)).collect::<Vec<_>>().join(" ")
}

/// libmodbus puts what it sends in square brackets and what it receives in angle brackets.
fn bracket_direction(line: &str, choice: &Choice) -> Option<Origin> {
    let bytes = line[..choice.start].chars().next_back().zip(line[choice.start..].chars().nth(2))?;
    [(('[', ']'), Origin::Sent), (('<', '>'), Origin::Heard)]
        .into_iter()
        .find(|(pair, _)| *pair == bytes)
        .map(|(_, origin)| origin)
}

impl Log {
    pub fn new(format: Format) -> Self {
        let radix =
            [(Format::Hex, Radix::Hex), (Format::Decimal, Radix::Decimal)].into_iter().find(|(it, _)| *it == format);
        Self { radix: radix.map(|(_, radix)| radix), ..Self::default() }
    }

    pub fn name(&self) -> &'static str {
        match (self.radix, self.has_labels) {
            (Some(Radix::Decimal), _) => "text log, decimal bytes",
            (_, true) => "text log, hex bytes",
            (_, false) => "hex text",
        }
    }

    pub fn warning(&self) -> Option<String> {
        self.clock.warning()
    }

    /// The bytes in `line`, whose time has been taken out, and their direction.
    fn find(&mut self, line: &str) -> Result<Option<(Choice, Option<Origin>)>, Refusal> {
        let certain = |bytes, start| Choice { bytes, start, certainty: Certainty::Likely, radix: None };
        let traced = self.trace.carries_bus_bytes(line);
        if traced == Some(false) {
            return Ok(None);
        }
        if let Some(literal) = literal::find(line, traced.is_some()).transpose()? {
            let origin = direction::find(&line[..literal.start]).map(|mark| mark.origin);
            return Ok(Some((certain(literal.bytes, literal.start), origin)));
        }
        let line = Line { text: line, tokens: tokens(line), mark: direction::find(line), radix: self.radix };
        Ok(line.choose()?.map(|choice| {
            // A mark after the bytes counts only if it is unmistakable.
            let mark = direction::find(&line.text[..choice.start]).or(line.mark.filter(|mark| !mark.is_weak));
            let origin = mark.map(|mark| mark.origin).or_else(|| bracket_direction(line.text, &choice));
            (choice, origin)
        }))
    }

    /// Some tools print the same bytes from two layers. A real repeat comes in the same form, or the other way.
    fn is_repeat(&self, form: &str, origin: Option<Origin>, bytes: &[u8]) -> bool {
        let recent = &self.recent;
        let same_way = match (origin, recent.origin) {
            (Some(this), Some(that)) => this == that,
            (this, that) => this != that && !form.is_empty() && !recent.form.is_empty(),
        };
        same_way
            && form != recent.form
            && !bytes.is_empty()
            && recent.bytes.windows(bytes.len()).any(|window| window == bytes)
    }

    fn accept(&mut self, bytes: Vec<u8>, form: String, own: Heading, is_indented: bool) -> Parsed {
        let announced = std::mem::take(&mut self.announced);
        let is_bare = form.is_empty() && own.time.is_none() && own.origin.is_none();
        let (continued, previous_len) = self.continued;
        let inherited = if announced.time.is_some() || announced.origin.is_some() {
            announced
        } else if is_indented || previous_len == WRAPPED_AT || previous_len == 2 * WRAPPED_AT {
            continued
        } else {
            own
        };
        let heading = if is_bare { inherited } else { own };
        if self.is_repeat(&form, heading.origin, &bytes) {
            return Parsed::Repeat;
        }
        if form != self.recent.form || heading.origin != self.recent.origin {
            self.has_labels |= !form.is_empty();
            self.recent = Recent { form, origin: heading.origin, bytes: Vec::new() };
        }
        self.recent.bytes.extend(&bytes[bytes.len().saturating_sub(RECENT_BYTES)..]);
        if self.recent.bytes.len() > 2 * RECENT_BYTES {
            self.recent.bytes.drain(..RECENT_BYTES);
        }
        self.continued = (heading, bytes.len());
        Parsed::Bytes(Chunk { bytes: bytes[..].into(), time: heading.time, origin: heading.origin.unwrap_or_default() })
    }

    pub fn parse(&mut self, original: &str) -> Result<Parsed, Refusal> {
        let is_indented = original.starts_with([' ', '\t']) && self.continued.1 >= WRAPPED_AT / 2;
        let is_hex = self.radix != Some(Radix::Decimal);
        if let Some(bytes) = plain_pairs(original).filter(|_| is_hex) {
            return Ok(self.accept(bytes, String::new(), Heading::default(), is_indented));
        }
        if original.trim_start().starts_with("//") || original.trim_start().starts_with("# ") {
            return Ok(Parsed::Unrelated);
        }
        let mut line = original.to_owned();
        let time = self.clock.take(&mut line)?;
        if let Some(bytes) = plain_pairs(line.trim_start_matches(['[', ']', ' '])).filter(|_| is_hex) {
            return Ok(self.accept(bytes, String::new(), Heading { time, origin: None }, false));
        }
        if let Some((choice, origin)) = self.find(&line)? {
            let form = form_of(&line[..choice.start]);
            // mbpoll's `[10]: 68` must not pass for the form of a line that is bytes and nothing else.
            let is_familiar = form.contains(char::is_alphabetic)
                && self.forms.contains(&form)
                && !line[choice.start..].contains(|c: char| matches!(c, 'g'..='w'));
            if choice.certainty > Certainty::IfFamiliar || is_familiar {
                self.radix = self.radix.or(choice.radix);
                self.forms.extend((self.forms.len() < MOST_FORMS).then(|| form.clone()));
                return Ok(self.accept(choice.bytes, form, Heading { time, origin }, is_indented));
            }
        }
        let origin = direction::find(&line)
            .filter(|mark| !mark.is_weak || line.trim_end().ends_with(':'))
            .map(|mark| mark.origin);
        let announces = origin.is_some() || (time.is_some() && !line.contains(char::is_alphanumeric));
        self.announced = if announces { Heading { time, origin } } else { Heading::default() };
        self.continued = Default::default();
        Ok(if announces && time.is_some() && line.contains(" length=") { Parsed::Structure } else { Parsed::Unrelated })
    }
}
