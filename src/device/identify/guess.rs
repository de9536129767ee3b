//! Which built-in profile the traffic of a Modbus address fits.

use std::collections::BTreeMap;

use crate::device::profile::definition::Profile;
use crate::device::profile::library;
use crate::device::profile::register::RegisterRole;
use crate::protocol::Station;
use crate::protocol::modbus::{Access, Exception, Message, layout};

/// What the traffic of one Modbus address says about one guessable profile.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Unseen,
    /// Only settings were seen: enough to cast doubt on another profile, too little for a guess.
    Possible,
    Fits,
    Contradicted,
}

type Fits = [Fit; library::GUESSABLE_COUNT];
const NOTHING_SEEN: Fits = [Fit::Unseen; library::GUESSABLE_COUNT];

#[derive(Clone, Default)]
pub struct Guesses(BTreeMap<Station, Fits>);

impl Guesses {
    fn fits(&self, station: Station) -> &[Fit] {
        self.0.get(&station).unwrap_or(&NOTHING_SEEN)
    }

    /// A guess stands only while it is the one profile that fits.
    pub fn standing(&self, station: Station) -> Option<&'static Profile> {
        let fits = library::guessable().iter().zip(self.fits(station));
        let mut fitting = fits.filter(|(_, fit)| matches!(fit, Fit::Possible | Fit::Fits));
        match (fitting.next(), fitting.next()) {
            (Some((profile, Fit::Fits)), None) => Some(profile),
            _ => None,
        }
    }

    /// Whether the traffic so far leaves `profile` possible for `station`.
    pub fn could_be(&self, station: Station, profile: &Profile) -> bool {
        let index = library::guessable().iter().position(|guessable| guessable.name == profile.name);
        index.is_none_or(|index| self.fits(station)[index] != Fit::Contradicted)
    }

    pub fn are_all_ruled_out(&self, station: Station) -> bool {
        self.fits(station).iter().all(|fit| *fit == Fit::Contradicted)
    }

    pub fn learn(&mut self, station: Station, reply: &Message, request: &Message, values: Option<&Access>) {
        let fits = self.0.entry(station).or_insert(NOTHING_SEEN);
        for (profile, fit) in library::guessable().iter().zip(fits).filter(|(_, fit)| **fit != Fit::Contradicted) {
            *fit = judge(profile, reply, request, values).unwrap_or(Fit::Unseen).max(*fit);
        }
    }
}

/// What one exchange says about `profile`, if anything.
fn judge(profile: &'static Profile, reply: &Message, request: &Message, values: Option<&Access>) -> Option<Fit> {
    let supported = match (request.read_span(), request.write_span()) {
        (Some(span), None) => profile.covers(span),
        (None, Some(span)) => {
            let writable = profile.registers.iter().filter(|it| it.span.overlaps(span)).all(|it| it.writable);
            profile.covers(span)
                && writable
                && (!profile.writes_multiple || request.function() == layout::WRITE_REGISTERS)
        }
        _ => false,
    };
    if reply.exception().is_some() {
        let denies_the_registers =
            matches!(reply.standard_exception(), Some(Exception::IllegalFunction | Exception::IllegalAddress));
        return (supported && denies_the_registers).then_some(Fit::Contradicted);
    }
    if !supported {
        return Some(Fit::Contradicted);
    }
    let mut fit = Fit::Possible;
    for (register, amount) in profile.values_in(values?) {
        let is_other_address = register.role == Some(RegisterRole::Address)
            && Some(amount.value()) != reply.address().number().map(f64::from);
        if is_other_address || !register.allows(amount) {
            return Some(Fit::Contradicted);
        }
        // Zeros fit every device and point to none.
        if register.is_measurement && amount.value() != 0.0 {
            fit = Fit::Fits;
        }
    }
    Some(fit)
}
