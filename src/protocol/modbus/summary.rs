//! An intact Modbus frame in a few words.

use std::fmt::Write;

use super::dissect::{dissect, function_text, role_of};
use super::layout::{self, Role, Table};
use super::{Access, Message, Span};
use crate::base::text::counted;
use crate::base::text_buffer::TextBuffer;
use crate::protocol::{Address, Frame, Kind};

const HIGHEST_SPECIFIED_ADDRESS: Address = Address(247);
const MOST_VALUES_SHOWN: usize = 16;

#[inline(always)]
fn write_start(out: &mut TextBuffer, verb: &str, span: Span) {
    out.push(verb);
    out.push(span.table.name());
    out.push(" ");
    out.number(span.start.into());
}

#[inline(always)]
fn write_span(out: &mut TextBuffer, verb: &str, span: Span) {
    write_start(out, verb, span);
    out.push(" ×");
    out.number(span.count.into());
}

fn write_values(out: &mut TextBuffer, values: impl ExactSizeIterator<Item = u16>) {
    let hidden = values.len().saturating_sub(MOST_VALUES_SHOWN);
    for value in values.take(MOST_VALUES_SHOWN) {
        out.push(" ");
        out.number(value.into());
    }
    if hidden > 0 {
        let _ = write!(out, " and {hidden} more");
    }
}

fn write_access(out: &mut TextBuffer, verb: &str, access: &Access) {
    write_start(out, verb, access.span);
    out.push(" =");
    write_values(out, access.values());
}

/// The reads and writes that make up nearly all traffic; `None` for anything else.
fn write_common(message: &Message, role: Role, request: Option<&Message>, out: &mut TextBuffer) -> Option<()> {
    match (role, message.read_span(), message.written()) {
        (Role::Request, Some(span), written) => {
            write_span(out, "read ", span);
            written.inspect(|access| write_access(out, ", write ", access));
        }
        (Role::Request, None, Some(access)) => write_access(out, "write ", &access),
        (Role::Reply, None, Some(access)) => write_access(out, "wrote ", &access),
        (Role::Reply, None, None) if matches!(message.function(), layout::WRITE_COILS | layout::WRITE_REGISTERS) => {
            write_span(out, "wrote ", message.write_span()?);
        }
        (Role::Reply, ..) => match request.and_then(|request| message.values_for(request)) {
            Some(access) => write_access(out, "", &access),
            None => {
                let table =
                    [Table::Holding, Table::Input].into_iter().find(|it| it.read_function() == message.function())?;
                out.push(table.name());
                out.push(" values");
                write_values(
                    out,
                    message.bytes()[3..].chunks_exact(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])),
                );
            }
        },
        _ => return None,
    }
    Some(())
}

#[cold]
fn write_rare(frame: &Frame, message: &Message, request: Option<&[u8]>, out: &mut TextBuffer) {
    if let Some(code) = message.exception().filter(|_| frame.kind == Kind::Exception) {
        let words = layout::exception_text(code).unwrap_or("the vendor's own code");
        let _ = write!(out, "exception {code:02X}, {words} ({})", function_text(message.function()));
        return;
    }
    out.push(&function_text(message.function()));
    let framing = ["colon", "address", "function", "byte_count", "checksum", "end"];
    let fields = dissect(frame, request).into_iter().filter(|field| !framing.contains(&&*field.name));
    for (index, field) in fields.take(MOST_VALUES_SHOWN).enumerate() {
        let _ = write!(out, "{} {} {}", if index == 0 { ':' } else { ',' }, field.name, field.text);
    }
}

pub fn summarize(frame: &Frame, request_bytes: Option<&[u8]>, out: &mut TextBuffer) {
    let Some(message) = frame.message() else { return };
    let request = request_bytes.and_then(|bytes| Message::of(frame.protocol?, bytes));
    let role = role_of(frame.kind);
    let obeys_rule = message.obeys_length_rule(role);
    if message.address() == Address(0) {
        out.push("broadcast: ");
    }
    if frame.kind == Kind::Exception || !obeys_rule || write_common(&message, role, request.as_ref(), out).is_none() {
        write_rare(frame, &message, request_bytes, out);
    }
    let expected = request.and_then(|request| request.reply_len()).filter(|_| frame.kind == Kind::Reply);
    if !obeys_rule && message.is_standard() && message.diagnostic() != Some(0) {
        out.push("; the CRC is right but the length breaks this function's rule");
    } else if let Some(expected) = expected.filter(|&expected| expected != message.bytes().len()) {
        let (got, asked) = (message.bytes().len().saturating_sub(3), expected.saturating_sub(3));
        let _ = write!(out, "; {} where the request asked for {asked}", counted(got, "data byte"));
    }
    if message.address() > HIGHEST_SPECIFIED_ADDRESS {
        out.push("; addresses above 247 are reserved");
    }
}
