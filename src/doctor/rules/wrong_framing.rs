//! The master speaks one kind of Modbus, and the devices another.

use std::collections::BTreeMap;

use super::context::RuleContext;
use crate::analysis::pair::exchange::{Exchange, Fate};
use crate::base::text::counted;
use crate::doctor::finding::Confidence;
use crate::doctor::ledger::Ledger;
use crate::doctor::survey::stretch::Survey;
use crate::doctor::suspicion::Suspicion;
use crate::doctor::thresholds::{HALF, PATTERN};
use crate::doctor::words::PROBABLY;
use crate::link::Fault;
use crate::protocol::Protocol;
use crate::protocol::modbus::ModbusFraming;

/// The framings that can be mistaken for one another, with their names for people.
const FRAMINGS: [(ModbusFraming, &str); 3] =
    [(ModbusFraming::Rtu, "Modbus RTU"), (ModbusFraming::Ascii, "Modbus ASCII"), (ModbusFraming::Tcp, "Modbus TCP")];
/// What nearly every device on a serial line speaks.
const USUAL_FRAMING: ModbusFraming = ModbusFraming::Rtu;

fn wrong_framing(
    survey: &Survey,
    ledger: &Ledger,
    framing: ModbusFraming,
    requests: &[&Exchange],
) -> Option<Suspicion> {
    let name_of =
        |wanted: ModbusFraming| FRAMINGS.iter().find(|(framing, _)| *framing == wanted).map(|(_, name)| *name);
    let is_unanswered = |exchange: &&Exchange| matches!(exchange.fate, Fate::Unanswered | Fate::Open);
    let spoken = FRAMINGS.iter().find(|(other, _)| *other != framing && ledger.answered_in.contains(&other.protocol()));
    if requests.len() < survey.fewest(PATTERN) || (spoken.is_none() && framing == USUAL_FRAMING) {
        return None;
    }
    if !HALF.is_exceeded(requests.iter().copied().filter(is_unanswered).count(), requests.len()) {
        return None;
    }
    let (used, wanted) = (name_of(framing)?, spoken.map_or(name_of(USUAL_FRAMING)?, |(_, name)| *name));
    let sight = match spoken {
        Some(_) => format!("while {wanted} is answered on this bus"),
        None => format!("and most devices on a serial line speak only {wanted}"),
    };
    let confidence = Confidence::likely_if(spoken.is_some() && requests.len() >= PATTERN);
    let suspicion = Suspicion::new(Fault::WrongFraming, confidence, None, requests.iter().map(|it| it.request))
        .titled(format!("The master {PROBABLY} sends {used} where {wanted} is spoken"))
        .evidence(move |_, count| format!("{} in {used} got no reply, {sight}.", counted(count, "request")))
        .action(format!(
            "Set the master to {wanted}. Behind a serial server, choose RTU over TCP in the master, or make the \
             server convert Modbus TCP to RTU. If the devices do speak {used}, check their address and power."
        ));
    Some(suspicion)
}

/// One for a framing in which requests go out and nothing has ever answered.
pub fn check(survey: &Survey, context: &mut RuleContext) -> Vec<Suspicion> {
    let ledger = context.ledger;
    let mut by_framing: BTreeMap<Protocol, Vec<&Exchange>> = BTreeMap::new();
    for exchange in &survey.paired.exchanges {
        let is_probe = exchange.station().is_some_and(|station| ledger.probed.contains(&station));
        if let Some(protocol) =
            exchange.request.frame.protocol.filter(|it| !ledger.answered_in.contains(it) && !is_probe)
        {
            by_framing.entry(protocol).or_default().push(exchange);
        }
    }
    let judge = |(protocol, requests): (Protocol, Vec<&Exchange>)| {
        wrong_framing(survey, ledger, ModbusFraming::of(protocol)?, &requests)
    };
    Vec::from_iter(by_framing.into_iter().find_map(judge))
}
