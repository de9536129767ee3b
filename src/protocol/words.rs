//! A cursor over the words of a line.

use std::ops::{Range, RangeInclusive};

use crate::base::text::{did_you_mean, parse_integer, plain_char, printable, quoted};

/// What is wrong with a line, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Mistake {
    /// In characters. Empty where the line is only unfinished.
    pub span: Range<usize>,
    pub message: String,
}

impl Mistake {
    pub fn at(span: Range<usize>, message: String) -> Self {
        Self { span, message }
    }

    pub fn is_unfinished(&self) -> bool {
        self.span.is_empty()
    }

    /// Spaces and carets that sit under the word in `line`.
    pub fn pointer(&self, line: &str) -> String {
        let width = |range: Range<usize>| {
            let text: String =
                line.chars().skip(range.start).take(range.len()).map(|c| if c == '\t' { ' ' } else { c }).collect();
            unicode_width::UnicodeWidthStr::width(&*printable(&text))
        };
        " ".repeat(width(0..self.span.start)) + &"^".repeat(width(self.span.clone()).max(1))
    }
}

/// The argument that could come next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Next {
    pub description: String,
    pub choices: Vec<String>,
}

pub struct Words {
    /// Lower case, with full-width characters made plain.
    words: Vec<(Range<usize>, String)>,
    taken: usize,
    pub next: Option<Next>,
}

impl Words {
    pub fn new(line: &str) -> Self {
        let mut words: Vec<(Range<usize>, String)> = Vec::new();
        for (index, c) in line.chars().map(plain_char).enumerate().take_while(|(_, c)| *c != '#') {
            match words.last_mut() {
                _ if c.is_whitespace() => {}
                Some((span, word)) if span.end == index => {
                    span.end += 1;
                    word.extend(c.to_lowercase());
                }
                _ => words.push((index..index + 1, c.to_lowercase().collect())),
            }
        }
        Self { words, taken: 0, next: None }
    }

    pub fn peek(&self) -> Option<&str> {
        self.words.get(self.taken).map(|(_, word)| word.as_str())
    }

    /// A mistake in the word taken last.
    pub fn reject(&self, message: String) -> Mistake {
        Mistake::at(self.words[..self.taken].last().map_or(0..0, |(span, _)| span.clone()), message)
    }

    /// Takes a word that `parse` must accept. `choices` are offered as completions.
    pub fn take<T>(
        &mut self,
        description: &str,
        choices: &[&str],
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, Mistake> {
        let Some(word) = self.peek().map(str::to_owned) else {
            self.next = Some(Next {
                description: description.into(),
                choices: choices.iter().map(|it| it.to_string()).collect(),
            });
            let end = self.words.last().map_or(0, |(span, _)| span.end);
            let list = if choices.is_empty() { String::new() } else { format!(": {}", choices.join(", ")) };
            return Err(Mistake::at(end..end, format!("the line stops short; add {description}{list}")));
        };
        self.taken += 1;
        parse(&word).map_err(|message| self.reject(message))
    }

    /// The index of the word in `choices`.
    pub fn choice(&mut self, description: &str, choices: &[&str]) -> Result<usize, Mistake> {
        self.take(description, choices, |word| {
            choices.iter().position(|choice| choice.replace('_', "-") == word.replace('_', "-")).ok_or_else(|| {
                format!(
                    "{} is not {description}.{} Use {}",
                    quoted(word),
                    did_you_mean(word, choices),
                    choices.join(", ")
                )
            })
        })
    }

    pub fn keyword<T: Copy>(&mut self, description: &str, choices: &[(&str, T)]) -> Result<T, Mistake> {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        Ok(choices[self.choice(description, &names)?].1)
    }

    pub fn integer(&mut self, what: &str, range: RangeInclusive<i64>) -> Result<i64, Mistake> {
        let description = format!("{what}, {} to {}", range.start(), range.end());
        self.take(&description, &[], |word| integer_in(word, what, range))
    }

    pub fn switch(&mut self) -> Result<bool, Mistake> {
        self.take("on or off", &["on", "off"], |word| match word {
            "on" | "1" | "true" => Ok(true),
            "off" | "0" | "false" => Ok(false),
            _ => Err(format!("{} is not a state; use on or off", quoted(word))),
        })
    }

    /// From one to `most` of `item`, to the end of the line.
    pub fn list<T>(
        &mut self,
        most: usize,
        mut item: impl FnMut(&mut Self) -> Result<T, Mistake>,
    ) -> Result<Vec<T>, Mistake> {
        let mut items = vec![item(self)?];
        while self.peek().is_some() {
            items.push(item(self)?);
            if items.len() > most {
                return Err(self.reject(format!("one frame holds at most {most} values; split the write")));
            }
        }
        // Run off the end once more, for the hint alone.
        let _ = item(self);
        Ok(items)
    }

    pub fn finish(&self) -> Result<(), Mistake> {
        self.words.get(self.taken).map_or(Ok(()), |(span, word)| {
            Err(Mistake::at(span.clone(), format!("the command is complete before {}; remove the rest", quoted(word))))
        })
    }
}

pub fn integer_in(word: &str, what: &str, range: RangeInclusive<i64>) -> Result<i64, String> {
    let (least, most) = (range.start(), range.end());
    match parse_integer(word) {
        Some(value) => i64::try_from(value)
            .ok()
            .filter(|value| range.contains(value))
            .ok_or_else(|| format!("{} is out of range for {what}; use {least} to {most}", quoted(word))),
        None => {
            Err(format!("{} is not a whole number; give {what}, {least} to {most}, in decimal or as 0x…", quoted(word)))
        }
    }
}
