//! `… as f32 cdab`: registers read or written as a type, with no profile.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, PoisonError};

use crate::device::value::number::{NumberType, WordOrder};
use crate::device::value::spelling::{ORDER_WORDS, TYPE_WORDS, parse_order, parse_type};
use crate::device::{Profile, Reading, Register};
use crate::protocol::Address;
use crate::protocol::core::words::{Mistake, Words, is_quoted, unquote};
use crate::protocol::modbus::{Access, Span, Table};

#[derive(Clone, Copy, Debug)]
pub struct Typed {
    kind: NumberType,
    order: WordOrder,
    /// Text whose length is that of the read, or of what is written.
    is_unsized_text: bool,
}

impl Typed {
    /// Reads the words after `as`.
    pub(super) fn parse(words: &mut Words) -> Result<Self, Mistake> {
        const ORDER: &str = "the byte order, if it is not abcd";
        let (kind, implied) = words.take("the type", &TYPE_WORDS[..], parse_type)?;
        let is_unsized_text = kind.is_text() && kind.registers() == 1;
        let order = if words.peek().is_some() {
            words.take(ORDER, &ORDER_WORDS[..], parse_order)?
        } else {
            words.offer(ORDER, &ORDER_WORDS[..]);
            implied.unwrap_or_default()
        };
        words.finish()?;
        Ok(Self { kind, order, is_unsized_text })
    }

    /// The type of each value in `count` registers.
    fn kind_in(self, count: u16) -> NumberType {
        let longest = || (1..=count).rev().filter(|len| count.is_multiple_of(*len)).find_map(NumberType::text);
        if self.is_unsized_text { longest().unwrap_or(self.kind) } else { self.kind }
    }

    fn register(self, name: &str, table: Table, start: u16, kind: NumberType) -> Register {
        Register { order: self.order, ..Register::new(name, table, start, kind) }
    }

    /// Refuses a read that would end in the middle of a value.
    pub(super) fn check_count(self, count: u16) -> Result<(), String> {
        let (each, name) = (self.kind.registers(), self.kind.name());
        if count.is_multiple_of(each) {
            return Ok(());
        }
        Err(format!("the count is in registers, and each {name} takes {each}; use {}", count.next_multiple_of(each)))
    }

    pub(super) fn encode(self, word: &str) -> Result<Vec<u16>, String> {
        if self.kind.is_partial() {
            return Err(format!(
                "{} is only part of a register, and writing it would change the rest",
                self.kind.name()
            ));
        }
        if self.kind.is_text() && !is_quoted(word) {
            return Err("text goes in double quotes, which a shell needs protecting: '\"Pump 1\"'".into());
        }
        let len = if is_quoted(word) { unquote(word)?.len() } else { word.len() };
        let kind = self.kind_in(len.div_ceil(2) as u16);
        self.register(&kind.name(), Table::Holding, 0, kind).parse(word)
    }

    /// A profile with one register for each value of `span`. Readings borrow their names from a profile for good, so
    /// each is made only once.
    fn profile(self, span: Span) -> &'static Profile {
        static MADE: LazyLock<Mutex<HashMap<String, &'static Profile>>> = LazyLock::new(Mutex::default);
        let make = || {
            let kind = self.kind_in(span.count);
            let starts = (0..span.count / kind.registers()).map(|index| span.start + index * kind.registers());
            let register = |start| self.register(&format!("{}-{start}", span.table.name()), span.table, start, kind);
            &*Box::leak(Box::new(Profile::new("modbus", starts.map(register).collect())))
        };
        MADE.lock().unwrap_or_else(PoisonError::into_inner).entry(format!("{self:?} {span:?}")).or_insert_with(make)
    }

    /// One for each value in `access`, which the device at `address` gave.
    pub fn readings(self, address: Address, access: &Access) -> Vec<Reading> {
        let profile = self.profile(access.span);
        profile.values_in(access).map(|(register, amount)| Reading::of(profile, address, register, amount)).collect()
    }
}
