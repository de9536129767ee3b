//! Whether bytes could strand a device, judged from the bytes alone so that raw hex is covered too.

use super::order::Order;
use crate::device::{Profile, RegisterRole, Registry, library};
use crate::protocol::modbus::{Message, layout};
use crate::protocol::speaker::Dialect;
use crate::protocol::{Frame, Protocol, Station};

/// Every request that a device could find in `frame`. It finds its own wherever that sits among other bytes.
fn requests_in(frame: &Frame) -> impl Iterator<Item = Frame> {
    let at = |start: usize| {
        let bytes = &frame.bytes[start..];
        let protocols = Protocol::starting_with(bytes[0]);
        protocols.iter().filter_map(move |protocol| protocol.rules().request_at(bytes))
    };
    (0..frame.bytes.len()).flat_map(at).chain(frame.is_sound().then(|| frame.clone()))
}

/// The consequence in one sentence, if the order needs the user's agreement.
pub fn consequence(order: &Order, registry: &Registry) -> Option<String> {
    let named = order.device.as_ref().map(|device| device.profile);
    order.frames.iter().flat_map(requests_in).find_map(|request| {
        let hazard = Dialect::of(request.protocol?).speaker.hazard(&request);
        hazard.or_else(|| by_profile(&request, named, registry))
    })
}

/// What the device's profile says of a write to its registers.
fn by_profile(request: &Frame, named: Option<&'static Profile>, registry: &Registry) -> Option<String> {
    let message = &request.message()?;
    let address = message.address();
    let identity = registry.identity(Station::of(request.protocol, Some(address))?);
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
