//! How an intact reply differs from the one that its request calls for.

use crate::base::text::counted;
use crate::protocol::Frame;
use crate::protocol::modbus::layout::{self, word_at};
use crate::protocol::modbus::{Message, Role};

fn modbus(request: &Message, reply: &Message) -> Option<String> {
    if reply.function() != request.function() {
        return Some(format!("it is function {:02X}, not {:02X}", reply.function(), request.function()));
    }
    if reply.exception().is_some() || !request.obeys_length_rule(Role::Request) {
        return None;
    }
    if let Some(span) = request.read_span() {
        if reply.values_for(request).is_some() {
            return None;
        }
        let bytes = reply.bytes().len().saturating_sub(3);
        let noun = if span.table.holds_bits() { "bit" } else { "register" };
        let held = if span.table.holds_bits() || bytes % 2 == 1 {
            counted(bytes, "data byte")
        } else {
            counted(bytes / 2, noun)
        };
        return Some(format!("it holds {held}, but the request was for {}", counted(span.count, noun)));
    }
    let names: &[&str] = match request.function() {
        layout::WRITE_COIL => &["coil", "value"],
        layout::WRITE_REGISTER => &["register", "value"],
        layout::WRITE_COILS => &["coil", "count"],
        layout::WRITE_REGISTERS => &["register", "count"],
        layout::MASK_WRITE => &["register", "AND mask", "OR mask"],
        _ => &[],
    };
    let differences: Vec<String> = names
        .iter()
        .zip((2..).step_by(2))
        .filter_map(|(name, at)| {
            let (sent, confirmed) = (word_at(request.bytes(), at)?, word_at(reply.bytes(), at)?);
            (sent != confirmed).then(|| format!("{name} {confirmed}, not {sent}"))
        })
        .collect();
    (!differences.is_empty()).then(|| format!("it confirms {}", differences.join(", and ")))
}

pub fn difference(request: &Frame, reply: &Frame) -> Option<String> {
    let asked = request.own_address().filter(|asked| request.protocol.and_then(|it| it.broadcast()) != Some(*asked));
    if let (Some(asked), Some(sender)) = (asked, reply.own_address())
        && asked != sender
    {
        return Some(format!("it comes from address {sender}, not {asked}"));
    }
    modbus(&request.message()?, &reply.message()?)
}
