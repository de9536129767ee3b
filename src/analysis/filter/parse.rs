//! Reads a filter. `not` binds tightest, then `and` (which may be left out), then `or`.

use std::ops::Range;

use super::{Comparison, Filter, Operand, Test};
use crate::base::text::{did_you_mean, plain_char, quoted};
use crate::command::{LONGEST_LINE, Mistake};
use crate::device::Library;
use crate::protocol::{Check, Kind, Protocol, field_names};

const DEEPEST: usize = 32;
const KEYWORDS: [&str; 14] = [
    "errors",
    "unanswered",
    "late",
    "sent",
    "bytes",
    "protocol",
    "kind",
    "check",
    "latency",
    "length",
    "summary",
    "profile",
    "modbus",
    "not",
];
const COMPARISONS: [(&str, Comparison); 10] = [
    ("=", Comparison::Equal),
    ("==", Comparison::Equal),
    (":", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::LessOrEqual),
    (">", Comparison::Greater),
    (">=", Comparison::GreaterOrEqual),
    ("~", Comparison::Contains),
    ("contains", Comparison::Contains),
];

fn tokens(text: &str) -> Vec<(Range<usize>, String)> {
    let chars: Vec<char> = text.chars().map(plain_char).collect();
    let is_operator = |c: &char| "=!<>~&|".contains(*c);
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(&first) = chars.get(at) {
        let rest = chars[at + 1..].iter();
        let len = 1 + match first {
            '(' | ')' | ':' => 0,
            _ if first.is_whitespace() => 0,
            '"' | '\'' => rest.clone().position(|&c| c == first).map_or(rest.count(), |close| close + 1),
            _ if is_operator(&first) => rest.take(1).take_while(|&&c| c == '=' || (c == first && c != '!')).count(),
            // A colon divides a name from its value, but not the parts of a time.
            _ => rest
                .take_while(|c| {
                    !(c.is_whitespace()
                        || is_operator(c)
                        || "()".contains(**c)
                        || (**c == ':' && !first.is_ascii_digit()))
                })
                .count(),
        };
        let word: String = chars[at..at + len].iter().collect();
        tokens.extend((!first.is_whitespace()).then(|| (at..at + len, word.trim_matches(['"', '\'']).to_lowercase())));
        at += len;
    }
    tokens
}

fn protocols(word: &str) -> Option<Test> {
    let named = |protocol: &Protocol| {
        protocol.name() == word || protocol.short_name() == word || (word == "modbus" && protocol.is_modbus())
    };
    let protocols: Vec<_> = Protocol::ALL.iter().copied().filter(named).collect();
    (!protocols.is_empty()).then_some(Test::Protocols(protocols))
}

fn byte_pattern(word: &str) -> Option<Vec<Option<u8>>> {
    let digits: Vec<u8> = word.replace("0x", "").bytes().filter(|byte| !b" :,".contains(byte)).collect();
    let byte = |pair: &[u8]| if pair == b"??" { Some(None) } else { hex::decode(pair).ok().map(|byte| Some(byte[0])) };
    digits.chunks(2).map(byte).collect::<Option<Vec<_>>>().filter(|pattern| !pattern.is_empty())
}

type Reader = fn(&str) -> Option<Test>;

struct Parser<'a> {
    tokens: Vec<(Range<usize>, String)>,
    at: usize,
    library: &'a Library,
}

impl Parser<'_> {
    fn peek(&self) -> Option<&str> {
        self.tokens.get(self.at).map(|(_, word)| word.as_str())
    }

    fn accept(&mut self, words: &[&str]) -> bool {
        let found = self.peek().is_some_and(|word| words.contains(&word));
        self.at += usize::from(found);
        found
    }

    fn take(&mut self, what: &str) -> Result<String, Mistake> {
        let end = self.tokens.last().map_or(0, |(span, _)| span.end);
        let word =
            self.peek().ok_or_else(|| Mistake::at(end..end, format!("the filter stops short; add {what}")))?.to_owned();
        self.at += 1;
        Ok(word)
    }

    fn reject(&self, message: String) -> Mistake {
        Mistake::at(self.tokens[self.at - 1].0.clone(), message)
    }

    fn any(&mut self, depth: usize) -> Result<Test, Mistake> {
        let mut alternatives = Vec::new();
        loop {
            let mut tests = vec![self.term(depth)?];
            while self.accept(&["and", "&&", "&"])
                || self.peek().is_some_and(|word| !["or", "||", "|", ")"].contains(&word))
            {
                tests.push(self.term(depth)?);
            }
            alternatives.push(Test::All(tests));
            if !self.accept(&["or", "||", "|"]) {
                return Ok(Test::Any(alternatives));
            }
        }
    }

    fn term(&mut self, depth: usize) -> Result<Test, Mistake> {
        let word = self.take("a test, like errors, address 5 or temperature > 25")?;
        if depth > DEEPEST {
            return Err(self.reject(format!("the filter is nested over {DEEPEST} deep; simplify it")));
        }
        Ok(match word.as_str() {
            "not" | "!" => Test::Not(Box::new(self.term(depth + 1)?)),
            "(" => {
                let inner = self.any(depth + 1)?;
                self.take("a closing )")?;
                inner
            }
            "errors" | "error" => Test::Errors,
            "unanswered" | "timeout" => Test::Unanswered,
            "late" => Test::Late,
            "sent" => Test::Sent,
            "bytes" | "hex" => self.bytes()?,
            "protocol" | "proto" | "kind" | "check" => self.named_value(&word)?,
            "exception" if self.has_operand() => self.field(word)?,
            _ => match protocols(&word) {
                // `t26:5`, as the console writes a device.
                Some(protocol) if self.accept(&[":"]) => Test::All(vec![protocol, self.field("address".into())?]),
                Some(protocol) => protocol,
                None => match Kind::from_name(&word).map(Test::Kind).or(Check::from_name(&word).map(Test::Check)) {
                    Some(test) => test,
                    None => self.field(word)?,
                },
            },
        })
    }

    fn comparison(&mut self) -> Option<Comparison> {
        COMPARISONS.iter().find(|(sign, _)| self.accept(&[sign])).map(|(_, comparison)| *comparison)
    }

    fn has_operand(&self) -> bool {
        self.peek().is_some_and(|word| {
            COMPARISONS.iter().any(|(sign, _)| *sign == word) || matches!(Operand::new(word), Operand::Numbers(..))
        })
    }

    fn bytes(&mut self) -> Result<Test, Mistake> {
        let negated = self.comparison() == Some(Comparison::NotEqual);
        let word = self.take("bytes in hex, like 01 03 ?? 02")?;
        let mut pattern = byte_pattern(&word)
            .ok_or_else(|| self.reject(format!("{} is not hex bytes; write them like 01 03 ?? 02", quoted(&word))))?;
        while let Some(more) = self.peek().and_then(byte_pattern) {
            pattern.extend(more);
            self.at += 1;
        }
        Ok(if negated { Test::Not(Box::new(Test::Bytes(pattern))) } else { Test::Bytes(pattern) })
    }

    fn named_value(&mut self, name: &str) -> Result<Test, Mistake> {
        let negated = self.comparison() == Some(Comparison::NotEqual);
        let (read, names): (Reader, Vec<&str>) = match name {
            "kind" => (|word| Kind::from_name(word).map(Test::Kind), Kind::ALL.iter().map(|it| it.name()).collect()),
            "check" => {
                (|word| Check::from_name(word).map(Test::Check), Check::ALL.iter().map(|it| it.name()).collect())
            }
            _ => (protocols, Protocol::ALL.iter().map(|it| it.name()).chain(["modbus"]).collect()),
        };
        let word = self.take(&format!("one of {}", names.join(", ")))?;
        let test = read(&word)
            .ok_or_else(|| self.reject(format!("{} is not a {name}; use {}", quoted(&word), names.join(", "))))?;
        Ok(if negated { Test::Not(Box::new(test)) } else { test })
    }

    fn field(&mut self, word: String) -> Result<Test, Mistake> {
        let aliases = [
            ("addr", "address"),
            ("func", "function"),
            ("fn", "function"),
            ("fc", "function"),
            ("len", "length"),
            ("latency_ms", "latency"),
        ];
        let name = aliases.iter().find(|(alias, _)| *alias == word).map_or(word, |(_, name)| name.to_string());
        let mut known = field_names();
        known.extend(
            self.library.profiles().iter().flat_map(|profile| &profile.registers).map(|register| register.name.clone()),
        );
        known.extend(KEYWORDS.iter().copied().chain(Protocol::ALL.iter().map(|it| it.name())).map(str::to_owned));
        if !known.iter().any(|known| name.split('[').next() == Some(known)) {
            let hint = did_you_mean(&name, &known);
            return Err(self.reject(format!(
                "{} is not a field.{hint} Try errors, t26, address 5, function 3, bytes 01 03 or a name from \
                 the Frame pane",
                quoted(&name)
            )));
        }
        let is_numeric = ["address", "function", "latency", "length"].contains(&name.as_str());
        if !is_numeric && !self.has_operand() {
            return Ok(Test::Has(name));
        }
        let comparison = self.comparison().unwrap_or(Comparison::Equal);
        let word = self.take(&format!("a value for {name}"))?;
        let needs_number =
            is_numeric || (comparison != Comparison::Contains && ["temperature", "humidity"].contains(&name.as_str()));
        match Operand::new(&word) {
            Operand::Text(_)
                if needs_number
                    || ["(", ")", "and", "or"].contains(&word.as_str())
                    || word.starts_with(['=', '<', '>']) =>
            {
                Err(self.reject(format!(
                    "{} is not a value for {name}; write a number like 5 or 0x10, or a list like 1,3,5-9",
                    quoted(&word)
                )))
            }
            operand => Ok(Test::Compare(name, comparison, operand)),
        }
    }
}

impl Filter {
    /// `None` for a blank filter.
    pub fn parse(text: &str, library: &Library) -> Result<Option<Self>, Mistake> {
        if text.len() > LONGEST_LINE {
            return Err(Mistake::at(0..0, format!("the filter is over {LONGEST_LINE} bytes; shorten it")));
        }
        let mut parser = Parser { tokens: tokens(text), at: 0, library };
        if parser.peek().is_none() {
            return Ok(None);
        }
        let test = parser.any(0)?;
        if parser.accept(&[")"]) {
            return Err(parser.reject("this ) closes nothing; remove it".into()));
        }
        Ok(Some(Self(test)))
    }
}
