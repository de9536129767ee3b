//! A captured frame as a line that can be edited and sent.

use super::modbus::{VERBS, Verb};
use crate::base::text::hex;
use crate::device::Library;
use crate::protocol::modbus::{CRC_LEN, layout};
use crate::protocol::{Check, Frame, Protocol, hh655};

fn modbus_line(frame: &Frame) -> Option<String> {
    let message = frame.message()?;
    let (verb, start, values) = match (message.read_span(), message.written()) {
        (Some(span), None) => (Verb::Read(span.table), span.start, vec![span.count]),
        (None, Some(access)) => {
            let is_single = matches!(message.function(), layout::WRITE_COIL | layout::WRITE_REGISTER);
            let verb = if is_single { Verb::WriteOne } else { Verb::WriteMany };
            (verb(access.span.table), access.span.start, access.values().collect())
        }
        _ => return None,
    };
    let name = VERBS.iter().find(|(_, known)| *known == verb)?.0;
    let values: String = values.iter().map(|value| format!(" {value}")).collect();
    Some(format!("modbus {} {name} {start}{values}", message.address()))
}

/// In words where those give the very same bytes, otherwise in hex.
pub fn compose(frame: &Frame) -> String {
    let bytes = &frame.bytes[..];
    let in_words = match frame.protocol {
        Some(Protocol::ModbusRtu) => modbus_line(frame),
        Some(Protocol::Hh655) => {
            hh655::Command::parse(bytes).map(|command| super::hh655::compose(frame.own_address(), command))
        }
        Some(protocol) => frame.own_address().map(|address| format!("{} {address} read", protocol.name())),
        None => None,
    };
    let is_exact =
        |line: &String| super::parse(line, &Library::default()).is_ok_and(|order| *order.frames[0].bytes == *bytes);
    in_words.filter(is_exact).unwrap_or_else(|| match (frame.protocol, frame.check) {
        (Some(Protocol::ModbusRtu), Check::Ok) => format!("hex {} +crc16", hex(&bytes[..bytes.len() - CRC_LEN])),
        _ => format!("hex {}", hex(bytes)),
    })
}
