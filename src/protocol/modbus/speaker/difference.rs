//! How an intact reply differs from the one that its request calls for.

use crate::base::text::counted;
use crate::protocol::modbus::layout::{self, HEAD_LEN, Role, word_at};
use crate::protocol::modbus::message::{Message, Span};

fn wrong_length(span: Span, reply: &Message) -> String {
    // The byte count comes between the function and the data.
    let bytes = reply.bytes().len().saturating_sub(HEAD_LEN + 1);
    let noun = if span.table.holds_bits() { "bit" } else { "register" };
    let is_whole_registers = !span.table.holds_bits() && bytes.is_multiple_of(2);
    let held = if is_whole_registers { counted(bytes / 2, noun) } else { counted(bytes, "data byte") };
    format!("it holds {held}, but the request was for {}", counted(span.count, noun))
}

/// The words that the reply to a write repeats from its request, in order.
fn repeated_words(function: u8) -> &'static [&'static str] {
    match function {
        layout::WRITE_COIL => &["coil", "value"],
        layout::WRITE_REGISTER => &["register", "value"],
        layout::WRITE_COILS => &["coil", "count"],
        layout::WRITE_REGISTERS => &["register", "count"],
        layout::MASK_WRITE => &["register", "AND mask", "OR mask"],
        layout::DIAGNOSTICS => &["sub-function"],
        _ => &[],
    }
}

pub fn difference(request: &Message, reply: &Message) -> Option<String> {
    let function = request.function();
    if reply.function() != function {
        return Some(format!("it is function {:02X}, not {function:02X}", reply.function()));
    }
    if reply.exception().is_some() || !request.obeys_length_rule(Role::Request) {
        return None;
    }
    if let Some(span) = request.read_span() {
        return reply.values_for(request).is_none().then(|| wrong_length(span, reply));
    }
    let mut differences = Vec::new();
    for (&name, at) in repeated_words(function).iter().zip((HEAD_LEN..).step_by(2)) {
        let spell = |word: Option<u16>| match (function, name, word) {
            (layout::WRITE_COIL, "value", Some(0)) => "off".to_owned(),
            (layout::WRITE_COIL, "value", Some(layout::COIL_ON)) => "on".to_owned(),
            (.., Some(word)) => word.to_string(),
            (.., None) => "nothing".to_owned(),
        };
        let (sent, confirmed) = (word_at(request.bytes(), at), word_at(reply.bytes(), at));
        if sent != confirmed {
            differences.push(format!("{name} {}, not {}", spell(confirmed), spell(sent)));
        }
    }
    if !differences.is_empty() {
        return Some(format!("it confirms {}", differences.join(", and ")));
    }
    let is_write = request.write_span().is_some() || (request.is_mirrored() && request.diagnostic().is_none());
    let is_whole =
        if request.is_mirrored() { reply.bytes() == request.bytes() } else { reply.obeys_length_rule(Role::Reply) };
    (is_write && !is_whole).then(|| "it is not the confirmation that this write calls for".to_owned())
}
