//! A Modbus profile from its TOML.

use std::collections::HashSet;

use anyhow::Result;

use super::number::{NumberType, Order, Scale};
use super::{Profile, Register, RegisterRole};
use crate::base::settings_file::{Entry, SettingsFile, Table as Section};
use crate::base::text::{parse_integer, printable, quoted};
use crate::protocol::Protocol;
use crate::protocol::modbus::{Span, Table};

const PROFILE_KEYS: [&str; 6] = ["name", "description", "write", "word_order", "byte_order", "register"];
const REGISTER_KEYS: [&str; 15] = [
    "name",
    "address",
    "table",
    "type",
    "word_order",
    "byte_order",
    "scale",
    "offset",
    "unit",
    "min",
    "max",
    "values",
    "writable",
    "measurement",
    "role",
];

/// Names are typed as one word of the frame language.
fn name(entry: &Entry) -> Result<String> {
    entry.parsed(|text| {
        let is_word =
            (1..=64).contains(&text.chars().count()) && text.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
        let advice =
            || format!("{} is not a name; use up to 64 letters, digits, - and _, like flow-rate", quoted(text));
        is_word.then(|| text.to_lowercase()).ok_or_else(advice)
    })
}

fn order(section: &Section, inherited: Order) -> Result<Order> {
    let low_first = |key| section.optional(key, |entry| entry.choice(&[("big", false), ("little", true)]));
    Ok(Order {
        low_word_first: low_first("word_order")?.unwrap_or(inherited.low_word_first),
        low_byte_first: low_first("byte_order")?.unwrap_or(inherited.low_byte_first),
    })
}

fn labels(entry: &Entry, kind: NumberType) -> Result<Vec<(i128, String)>> {
    let (least, most) =
        kind.bounds().ok_or_else(|| entry.error("a float cannot have a list of values; remove one of the two"))?;
    let label = |item: Entry| {
        let raw = parse_integer(&item.key).filter(|raw| (least..=most).contains(raw));
        Ok((
            raw.ok_or_else(|| {
                item.error(format!("each key in `values` must be a whole number from {least} to {most}"))
            })?,
            item.text()?,
        ))
    };
    let mut labels = entry.table()?.entries().map(label).collect::<Result<Vec<_>>>()?;
    labels.sort();
    Ok(labels)
}

fn register(section: &Section, inherited: Order) -> Result<Register> {
    let tables =
        [("holding", Table::Holding), ("input", Table::Input), ("coil", Table::Coil), ("discrete", Table::Discrete)];
    let table = section.optional("table", |entry| entry.choice(&tables))?.unwrap_or(Table::Holding);
    let kind = section.optional("type", |entry| match entry.choice(&NumberType::NAMED)? {
        kind if table.holds_bits() && kind != NumberType::Bit => {
            Err(entry.error("a coil or discrete input is one bit; remove the type"))
        }
        kind => Ok(kind),
    })?;
    let kind = kind.unwrap_or(if table.holds_bits() { NumberType::Bit } else { NumberType::U16 });
    let start = section.require("address")?.integer(0..=0x1_0000 - i64::from(kind.registers()))? as u16;
    let roles = [
        ("address", RegisterRole::Address),
        ("baud", RegisterRole::Baud),
        ("parity", RegisterRole::Parity),
        ("stop-bits", RegisterRole::StopBits),
    ];
    let role = section.optional("role", |entry| entry.choice(&roles))?;
    let writable = section.optional("writable", Entry::flag)?.unwrap_or(role.is_some());
    if writable && matches!(table, Table::Input | Table::Discrete) {
        return Err(section
            .require("table")?
            .error("this table is read-only; use holding or coil, or remove `writable` and `role`"));
    }
    let scale = section.optional("scale", Entry::number)?.unwrap_or(1.0);
    if scale == 0.0 {
        return Err(section.require("scale")?.error("a scale of 0 makes every value 0; use 1 for none"));
    }
    let (min, max) = (section.optional("min", Entry::number)?, section.optional("max", Entry::number)?);
    if min.zip(max).is_some_and(|(min, max)| min > max) {
        return Err(section.require("max")?.error("it is below `min`; swap the two"));
    }
    let on_off = || if kind == NumberType::Bit { vec![(0, "off".into()), (1, "on".into())] } else { Vec::new() };
    Ok(Register {
        name: name(&section.require("name")?)?,
        span: Span { table, start, count: kind.registers() },
        kind,
        order: if table.holds_bits() { Order::default() } else { order(section, inherited)? },
        scale: Scale::new(scale, section.optional("offset", Entry::number)?.unwrap_or(0.0)),
        unit: printable(&section.optional("unit", Entry::text)?.unwrap_or_default()).into_owned(),
        min,
        max,
        labels: section.optional("values", |entry| labels(entry, kind))?.unwrap_or_else(on_off),
        writable,
        is_measurement: section.optional("measurement", Entry::flag)?.unwrap_or(!writable),
        role,
    })
}

/// `reserved` are the names that already mean something in the frame language.
pub fn parse(file: &SettingsFile, reserved: &[&str]) -> Result<Profile> {
    let root = file.root(&PROFILE_KEYS)?;
    let name_entry = root.require("name")?;
    let name = name(&name_entry)?;
    if reserved.contains(&name.as_str()) {
        return Err(name_entry.error(format!("`{name}` is built in; choose another name")));
    }
    let (order, mut names, mut registers) = (order(&root, Order::default())?, HashSet::new(), Vec::new());
    root.require("register")?;
    for section in root.list("register", &REGISTER_KEYS)? {
        let register = register(&section, order)?;
        if !names.insert(register.name.clone()) {
            return Err(section.require("name")?.error("another register has this name; rename one"));
        }
        registers.push(register);
    }
    registers.sort_by_key(|register| (register.span.table, register.span.start));
    Ok(Profile {
        name,
        description: printable(&root.optional("description", Entry::text)?.unwrap_or_default()).into_owned(),
        protocol: Protocol::ModbusRtu,
        writes_multiple: root.optional("write", |entry| entry.choice(&[("single", false), ("multiple", true)]))?
            == Some(true),
        registers,
        source: None,
    })
}
