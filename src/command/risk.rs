//! Whether bytes could strand a device, judged from the bytes alone so that raw hex is covered too.

use super::order::Order;
use crate::device::{Profile, RegisterRole, Registry, library};
use crate::protocol::modbus::{self, Message, Role, layout};
use crate::protocol::rules::Grounds;
use crate::protocol::{Address, Frame, Probe, Protocol, Station, hh655};

/// The consequence in one sentence, if the order needs the user's agreement.
pub fn consequence(order: &Order, registry: &Registry) -> Option<String> {
    let named = order.device.as_ref().map(|device| device.profile);
    // A device finds its frame wherever it sits among other bytes, so every offset is tried.
    let mut tails = order.frames.iter().flat_map(|frame| (0..frame.bytes.len()).map(|start| &frame.bytes[start..]));
    tails
        .find_map(|bytes| {
            display_consequence(bytes).or_else(|| modbus_consequence(&modbus_frame(bytes)?.message()?, named, registry))
        })
        .or_else(|| {
            order
                .frames
                .iter()
                .filter(|frame| frame.is_sound())
                .find_map(|frame| modbus_consequence(&frame.message()?, named, registry))
        })
}

fn display_consequence(bytes: &[u8]) -> Option<String> {
    if let Some(new) = hh655::Command::readdresses(bytes) {
        return Some(format!(
            "Every HH655 display on the bus will take address {new}, and two with one address cannot be \
             told apart again without unwiring one."
        ));
    }
    let frame =
        Frame::new(bytes.get(..hh655::COMMAND_LEN)?, Protocol::Hh655.rules().resemble(bytes, Grounds::AtBoundary)?);
    (frame.is_sound() && frame.own_address() == Protocol::Hh655.broadcast() && !frame.as_request().is_read())
        .then(|| "This is a broadcast: every HH655 display on the bus will take it, and none will confirm.".to_owned())
}

/// The Modbus request at the start of `bytes`, however odd its values.
fn modbus_frame(bytes: &[u8]) -> Option<Frame> {
    let shape =
        modbus::ascii::recognise(bytes).found().or_else(|| match layout::measure(bytes, Role::Request, false) {
            Probe::Yes(len) => {
                bytes.get(..len + modbus::CRC_LEN).filter(|frame| modbus::crc_matches(frame)).map(modbus::shape_of)
            }
            _ => None,
        })?;
    Some(Frame::new(&bytes[..shape.len], shape))
}

fn modbus_consequence(message: &Message, named: Option<&'static Profile>, registry: &Registry) -> Option<String> {
    let address = message.address();
    if address == Address::Number(0) {
        let sentence = "This is a broadcast: every Modbus device on the bus will carry it out, and none will confirm.";
        return (!message.is_read()).then(|| sentence.to_owned());
    }
    if message.forces_listen_only() {
        return Some(format!(
            "Device {address} will stop answering until its communications are restarted or it is powered off."
        ));
    }
    let identity = registry.identity(Station { protocol: Protocol::ModbusRtu, address });
    let known = named.or(Some(identity.profile).filter(|profile| !profile.registers.is_empty()));
    if let Some(change) = known.and_then(|profile| change(profile, message)) {
        return Some(format!("This changes {change}."));
    }
    // With no word from the user, a write that a built-in profile would accept as a move is taken for one.
    let unnamed = named.is_none() && (identity.guessed || identity.profile.registers.is_empty());
    library::guessable().iter().filter(|profile| unnamed && registry.could_be(address, profile)).find_map(|profile| {
        let accepted = profile.values_in(&message.written()?).all(|(register, amount)| register.allows(amount))
            && (!profile.writes_multiple || message.function() == layout::WRITE_REGISTERS);
        let change = change(profile, message).filter(|_| accepted)?;
        Some(format!("If device {address} is a {}, this changes {change}.", profile.name))
    })
}

fn change(profile: &Profile, message: &Message) -> Option<String> {
    let (span, written) = (message.write_span()?, message.written());
    let register = profile.registers.iter().find(|register| register.role.is_some() && register.span.overlaps(span))?;
    let whole = written.filter(|access| access.span.contains(register.span));
    let value = whole.map(|access| register.text(register.value_in(&access)));
    let what =
        if register.role == Some(RegisterRole::Address) { "its present address" } else { "the present line settings" };
    let value = value.map(|value| format!(" to {value}")).unwrap_or_default();
    Some(format!(
        "the {} of {}{value}, and it will stop answering at {what}",
        register.name,
        profile.id(message.address())
    ))
}
