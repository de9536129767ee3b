//! Chooses which of a line's numbers are the bytes. Where the text leaves doubt, a checksum decides.

use std::ops::Range;

use super::Refusal;
use super::direction::Mark;
use super::spelling::{Spelling, Token, as_decimal, as_hex, is_text_column, runs, same_separator};
use crate::base::text::quoted;
use crate::protocol::modbus::ascii;
use crate::protocol::{Check, identify};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Radix {
    /// Hex that may lack its leading zeros.
    Hex,
    Decimal,
}

/// How sure it is that these numbers are bus bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    /// Only if an earlier line of the same form held bytes.
    IfFamiliar,
    Likely,
    /// They pass a checksum.
    Proven,
}

pub struct Choice {
    pub bytes: Vec<u8>,
    /// Where in the line they start.
    pub start: usize,
    pub certainty: Certainty,
    /// Set where the line proves how unpadded numbers are meant.
    pub radix: Option<Radix>,
}

pub struct Line<'a> {
    pub text: &'a str,
    pub tokens: Vec<Token<'a>>,
    pub mark: Option<Mark>,
    /// What earlier lines or the user have settled.
    pub radix: Option<Radix>,
}

fn is_frame(bytes: &[u8]) -> bool {
    identify(bytes).check == Check::Ok
}

fn half_byte(token: &Token) -> Refusal {
    let what = if token.spelling == Spelling::Odd {
        "has half a byte (an odd number of hex digits)"
    } else {
        "is not a hex byte"
    };
    format!(
        "{} {what}; write two hex digits a byte, like 0A, or use --format decimal for decimal bytes",
        quoted(token.digits)
    )
}

impl Line<'_> {
    /// Whether the tokens before `start` are nothing but the direction mark.
    fn is_bare_before(&self, start: usize) -> bool {
        self.tokens[..start].iter().all(|token| self.mark.is_some_and(|mark| token.span.end == mark.end))
    }

    fn is_bare(&self, run: &Range<usize>) -> bool {
        self.is_bare_before(run.start)
            && (run.end == self.tokens.len() || self.tokens[run.end].separator.contains(['#', '/']))
    }

    fn choice(&self, run: &Range<usize>, bytes: Vec<u8>, certainty: Certainty, radix: Option<Radix>) -> Choice {
        let certainty = if is_frame(&bytes) { Certainty::Proven } else { certainty };
        Choice { bytes, start: self.tokens[run.start].span.start, certainty, radix }
    }

    /// The first real run after the direction mark, or else the one with the most digits.
    fn best(&self, runs: Vec<Range<usize>>) -> Option<Range<usize>> {
        let digits =
            |run: &Range<usize>| self.tokens[run.clone()].iter().map(|token| token.digits.len().max(2)).sum::<usize>();
        let is_number = |run: &Range<usize>| run.len() == 1 && self.tokens[run.start].is_decimal();
        let follows_mark = |run: &&Range<usize>| {
            let first = &self.tokens[run.start];
            let is_marked_list = first.spelling == Spelling::Marked && first.separator.trim() == ":";
            self.mark.is_some_and(|mark| {
                first.span.start >= mark.end
                    && ((run.len() >= 4) || (is_marked_list && self.tokens[run.start - 1].span.end == mark.end))
            })
        };
        let proven = runs.iter().find(|run| as_hex(&self.tokens[(*run).clone()]).is_some_and(|bytes| is_frame(&bytes)));
        let first = runs.iter().filter(|run| run.start > 0).find(follows_mark);
        first.or(proven).or_else(|| runs.iter().max_by_key(|run| if is_number(run) { 1 } else { digits(run) })).cloned()
    }

    /// Decimal bytes, or hex printed without leading zeros.
    fn unpadded(&self) -> Option<Choice> {
        let run = self.best(runs(&self.tokens, true))?;
        let tokens = &self.tokens[run.clone()];
        let is_padded = tokens.iter().any(|token| token.digits.len() == 2 && token.digits.starts_with('0'));
        let has_odd = tokens.iter().any(|token| token.spelling == Spelling::Odd);
        let (decimal, hex) = (as_decimal(tokens), as_hex(tokens).filter(|_| !is_padded && has_odd));
        let is_list = tokens.len() >= 4 && has_odd && !is_padded && tokens[1].separator.contains(',');
        let is_trusted = self.is_bare(&run) || self.mark.is_some_and(|mark| !mark.is_weak);
        let certainty = if is_trusted && (self.is_bare(&run) || run.len() >= 4) {
            Certainty::Likely
        } else {
            Certainty::IfFamiliar
        };
        let (bytes, radix) = match (decimal, hex, self.radix) {
            (Some(bytes), _, Some(Radix::Decimal)) => (bytes, Radix::Decimal),
            (_, Some(bytes), Some(Radix::Hex)) => (bytes, Radix::Hex),
            (_, Some(bytes), _) if is_frame(&bytes) => (bytes, Radix::Hex),
            (Some(bytes), _, None) if is_frame(&bytes) || (is_list && tokens.iter().any(|it| it.digits.len() == 3)) => {
                (bytes, Radix::Decimal)
            }
            _ => return None,
        };
        Some(self.choice(&run, bytes, certainty, Some(radix)))
    }

    /// Drops what only looks like part of the run, and takes in a checksum that was set apart.
    fn tidy(&self, mut run: Range<usize>) -> Range<usize> {
        let bytes = |run: Range<usize>| as_hex(&self.tokens[run]).unwrap_or_default();
        let is_unit = |token: &Token| {
            ["ms", "us", "s", "byte", "bytes", "字节"].contains(&token.digits.to_lowercase().as_str())
                && token.separator == " "
        };
        if self.tokens.get(run.end).is_some_and(is_unit) && self.tokens[run.end - 1].is_decimal() {
            run.end -= 1;
        }
        let column = (run.start + 1..run.end.min(run.start + 33)).find(|&end| {
            self.tokens[end].separator.contains("  ")
                && is_text_column(&bytes(run.start..end), &self.text[self.tokens[end - 1].span.end..])
        });
        run.end = column.unwrap_or(run.end);
        if run.is_empty() || run.len() > 300 || is_frame(&bytes(run.clone())) {
            return run;
        }
        let is_length = self.tokens[run.start].digits.parse() == Ok(run.len() - 1) && run.start > 0;
        if is_length && is_frame(&bytes(run.start + 1..run.end)) {
            return run.start + 1..run.end;
        }
        run
    }

    /// A frame whose parts are set apart, as in `01 03 | 00 00 00 02 CRC: C4 0B`.
    fn scattered(&self, run: &Range<usize>) -> Option<Choice> {
        let is_part = |token: &&Token| token.is_byte_like() || token.digits.eq_ignore_ascii_case("crc");
        let before = self.tokens[..run.start].iter().rev().take(8).take_while(is_part).count();
        let after = self.tokens[run.end..].iter().take(300).take_while(is_part).count();
        (run.start - before..=run.start).filter(|_| before + after > 0 && run.len() <= 300).find_map(|start| {
            let parts: Vec<Token> =
                self.tokens[start..run.end + after].iter().filter(|token| token.is_byte_like()).cloned().collect();
            as_hex(&parts)
                .filter(|bytes| is_frame(bytes))
                .map(|bytes| self.choice(&(start..run.end), bytes, Certainty::Proven, None))
        })
    }

    /// A typing slip inside or at the end of a run. Reading around it would silently change the bytes.
    fn slip(&self, run: &Range<usize>) -> Option<&Token<'_>> {
        let separator = self.tokens[run.clone()].get(1)?.separator;
        let joined = |index: usize| self.tokens.get(index).filter(|token| same_separator(separator, token.separator));
        let is_slip = |token: &&Token| {
            !token.is_byte_like()
                && token.digits.len() <= 3
                && (token.spelling == Spelling::Odd || token.digits.bytes().any(|byte| byte.is_ascii_digit()))
        };
        let is_pair = |token: &Token| token.spelling == Spelling::Pair;
        let is_last = |token: &Token| token.spelling == Spelling::Odd && run.end + 1 == self.tokens.len();
        let after =
            joined(run.end).filter(is_slip).filter(|token| is_last(token) || joined(run.end + 1).is_some_and(is_pair));
        let before =
            run.start.checked_sub(2).filter(|&index| is_pair(&self.tokens[index]) && joined(run.start).is_some());
        after.or(before.and_then(|index| joined(index + 1)).filter(is_slip))
    }

    /// A line of nothing but hex digits, in groups of any size.
    fn plain(&self) -> Option<Result<Choice, Refusal>> {
        let first = (0..self.tokens.len()).find(|&index| !self.is_bare_before(index + 1))?;
        let tokens = &self.tokens[first..];
        let is_plain_gap =
            |token: &Token| token.separator.len() <= 3 && token.separator.chars().all(|c| " ,;".contains(c));
        let has_digit = tokens.iter().any(|token| token.digits.bytes().any(|byte| byte.is_ascii_digit()));
        (tokens.iter().all(|token| token.spelling != Spelling::Word) && tokens[1..].iter().all(is_plain_gap))
            .then_some(())?;
        let rest = as_hex(&tokens[1..]).filter(|_| tokens[1..].iter().all(|token| token.spelling == Spelling::Pair));
        let is_counter = tokens[0].is_decimal()
            && tokens[0].spelling != Spelling::Pair
            && rest.as_ref().is_some_and(|rest| is_frame(rest) || (tokens[0].digits.len() > 4 && rest.len() >= 4));
        let whole = as_hex(tokens).filter(|_| tokens.iter().all(Token::is_byte_like));
        match (tokens.iter().find(|token| token.spelling == Spelling::Odd), whole) {
            (_, whole) if is_counter && !whole.as_ref().is_some_and(|whole| is_frame(whole)) => None,
            (Some(odd), _) => has_digit.then(|| Err(half_byte(odd))),
            (None, whole) => Some(Ok(self.choice(&(first..self.tokens.len()), whole?, Certainty::Likely, None))),
        }
    }

    fn certainty(&self, run: &Range<usize>) -> Certainty {
        let tokens = &self.tokens[run.clone()];
        let (first, ends_line) = (
            &tokens[0],
            self.tokens
                .get(run.end)
                .is_none_or(|next| next.separator.trim().len() > usize::from(next.separator == ", ")),
        );
        let all_decimal = tokens.iter().all(Token::is_decimal);
        let separator = tokens.get(1).map_or(" ", |token| token.separator);
        // Addresses and versions are short and joined by dots, colons or dashes; lists of values by commas.
        let is_list = match separator.trim() {
            "." | ":" | "-" => tokens.len() >= 7,
            "," => tokens.len() >= 4 && !all_decimal,
            _ => {
                tokens.len() >= 4
                    && first.spelling != Spelling::Block
                    && (!all_decimal || tokens.iter().any(|it| it.digits.starts_with('0')))
            }
        };
        let is_introduced = first.separator.contains(|c: char| ":>-])".contains(c) || !c.is_ascii())
            || first.spelling == Spelling::Marked;
        let is_marked = self.mark.is_some_and(|mark| {
            let directly = run.start == 0 || self.tokens[run.start - 1].span.end <= mark.end;
            mark.end <= first.span.start
                && ends_line
                && (directly || (is_introduced && (!all_decimal || tokens.len() > 1 || first.digits.starts_with('0'))))
                && (!mark.is_weak || !all_decimal)
        });
        if self.is_bare(run) || is_list || is_marked { Certainty::Likely } else { Certainty::IfFamiliar }
    }

    /// A Modbus ASCII frame, printed as the text it is.
    fn ascii_frame(&self) -> Option<Choice> {
        self.tokens.iter().filter(|token| token.spelling == Spelling::Block && token.separator.ends_with(':')).find_map(
            |token| {
                let bytes = format!(":{}\r\n", token.digits).into_bytes();
                let stands_alone =
                    self.text.trim().len() == token.digits.len() + 1 && ascii::recognise(&bytes).found().is_some();
                let is_rtu = as_hex(std::slice::from_ref(token)).is_some_and(|bytes| is_frame(&bytes));
                (!is_rtu && (stands_alone || ascii::lrc_matches(&bytes))).then_some(Choice {
                    bytes,
                    start: token.span.start,
                    certainty: Certainty::Proven,
                    radix: None,
                })
            },
        )
    }

    pub fn choose(&self) -> Result<Option<Choice>, Refusal> {
        if let Some(choice) = self.ascii_frame().or_else(|| self.unpadded()) {
            return Ok(Some(choice));
        }
        if let Some(plain) = self.plain() {
            return plain.map(Some);
        }
        let Some(run) = self.best(runs(&self.tokens, false)).map(|run| self.tidy(run)).filter(|run| !run.is_empty())
        else {
            return Ok(None);
        };
        let Some(bytes) = as_hex(&self.tokens[run.clone()]) else { return Ok(None) };
        let choice = self.choice(&run, bytes, self.certainty(&run), None);
        if choice.certainty == Certainty::Proven {
            return Ok(Some(choice));
        }
        match self.slip(&run).filter(|_| choice.certainty == Certainty::Likely || run.len() >= 3) {
            Some(token) => Err(half_byte(token)),
            None => Ok(Some(self.scattered(&run).unwrap_or(choice))),
        }
    }
}
