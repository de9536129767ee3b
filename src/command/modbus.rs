//! `modbus ADDRESS …` with raw registers, and `PROFILE ADDRESS …` with names and units.

use super::order::{Order, Setting};
use crate::device::profile::as_word;
use crate::device::{Device, Profile, Register};
use crate::protocol::Address;
use crate::protocol::modbus::layout::{MOST_BITS_WRITTEN, MOST_REGISTERS_WRITTEN};
use crate::protocol::modbus::{self, Span, Table};
use crate::protocol::words::{Mistake, Words};

#[derive(Clone, Copy, PartialEq)]
pub enum Verb {
    Read(Table),
    WriteOne(Table),
    WriteMany(Table),
}

pub const VERBS: [(&str, Verb); 8] = [
    ("read-holding", Verb::Read(Table::Holding)),
    ("read-input", Verb::Read(Table::Input)),
    ("read-coils", Verb::Read(Table::Coil)),
    ("read-discrete", Verb::Read(Table::Discrete)),
    ("write-register", Verb::WriteOne(Table::Holding)),
    ("write-registers", Verb::WriteMany(Table::Holding)),
    ("write-coil", Verb::WriteOne(Table::Coil)),
    ("write-coils", Verb::WriteMany(Table::Coil)),
];

fn refuse_broadcast(words: &Words, address: Address) -> Result<(), Mistake> {
    match address {
        Address::Number(0) => {
            Err(words.reject("address 0 is a broadcast, which no device answers; read from 1 to 247".into()))
        }
        _ => Ok(()),
    }
}

fn value(words: &mut Words, table: Table) -> Result<u16, Mistake> {
    if table.holds_bits() { Ok(words.switch()?.into()) } else { Ok(words.integer("a value", -32768..=65535)? as u16) }
}

pub fn parse_plain(words: &mut Words) -> Result<Order, Mistake> {
    let address = Address::Number(words.integer("the address (0 is everyone)", 0..=255)? as u8);
    let verb = words.keyword("a Modbus command", &VERBS)?;
    let (Verb::Read(table) | Verb::WriteOne(table) | Verb::WriteMany(table)) = verb;
    if verb == Verb::Read(table) {
        refuse_broadcast(words, address)?;
    }
    let what = if table.holds_bits() { "the zero-based bit number" } else { "the zero-based register" };
    let start = words.integer(what, 0..=65535)? as u16;
    let room = |most: u16| i64::from(most).min(65536 - i64::from(start));
    Ok(Order::of(&match verb {
        Verb::Read(_) => {
            let count = words.integer("the count", 1..=room(table.most_read()))? as u16;
            modbus::build_read(address, Span { table, start, count })
        }
        Verb::WriteOne(_) => modbus::build_write_one(address, table, start, value(words, table)?),
        Verb::WriteMany(_) => {
            let most = room(if table.holds_bits() { MOST_BITS_WRITTEN } else { MOST_REGISTERS_WRITTEN });
            modbus::build_write_many(address, table, start, &words.list(most as usize, |words| value(words, table))?)
        }
    }))
}

fn register(words: &mut Words, what: &str, registers: Vec<&'static Register>) -> Result<&'static Register, Mistake> {
    words.keyword(what, &registers.iter().map(|register| (register.name.as_str(), *register)).collect::<Vec<_>>())
}

/// Serves the T26 and M5000 too, which have no registers and so only `read`.
pub fn parse_profile(words: &mut Words, profile: &'static Profile) -> Result<Order, Mistake> {
    let writable: Vec<_> = profile.registers.iter().filter(|register| register.writable).collect();
    let address = Address::Number(words.integer("the address", i64::from(writable.is_empty())..=255)? as u8);
    let verbs =
        &["read", "get", "set"][..1 + usize::from(!profile.registers.is_empty()) + usize::from(!writable.is_empty())];
    let verb = verbs[words.choice(&format!("a command for {}", profile.name), verbs)?];
    if verb != "set" {
        refuse_broadcast(words, address)?;
    }
    let order = match verb {
        "read" => Order { frames: profile.read_requests(address), setting: None, device: None },
        "get" => Order::of(&modbus::build_read(
            address,
            register(words, "a register", profile.registers.iter().collect())?.span,
        )),
        _ => {
            let register = register(words, "a setting", writable)?;
            let labels: Vec<String> = register.labels.iter().map(|(_, label)| as_word(label)).collect();
            let range = if labels.is_empty() { format!(", {}", register.range_text()) } else { String::new() };
            let choices: Vec<&str> = labels.iter().map(String::as_str).collect();
            let values =
                words.take(&format!("the new {}{range}", register.name), &choices, |word| register.parse(word))?;
            let order = Order::of(&profile.write_request(address, register.span, &values));
            Order { setting: Some(Setting::Register { address, register, words: values }), ..order }
        }
    };
    Ok(Order { device: (address != Address::Number(0)).then(|| Device::new(profile, address)), ..order })
}
