//! Which built-in profiles fit the registers that a device has shown. They are offered to the user, never applied.

use super::likeliest::is_likely_float;
use crate::device::profile::definition::Profile;
use crate::device::profile::library;
use crate::device::value::number::Coding;
use crate::protocol::modbus::Span;

/// Best first. `seen` gives the latest values of some registers, if all of them have been read.
pub fn fitting(seen: impl Fn(Span) -> Option<Vec<u16>>) -> Vec<&'static Profile> {
    let profiles = library::common().iter().chain(library::guessable());
    let mut fits: Vec<_> =
        profiles.filter_map(|profile| Some((registers_explained(profile, &seen)?, profile))).collect();
    // Of two that explain as much, the one that expects less besides is the likelier.
    fits.sort_by_key(|(explained, profile)| (std::cmp::Reverse(*explained), profile.registers.len()));
    let most = fits.first().map_or(0, |(explained, _)| *explained);
    // A small profile fits a corner of a large device by chance.
    fits.into_iter().filter(|(explained, _)| 2 * explained > most).map(|(_, profile)| profile).collect()
}

/// How many registers hold a believable measurement. `None` if none does, or if any holds an unbelievable one.
fn registers_explained(profile: &Profile, seen: impl Fn(Span) -> Option<Vec<u16>>) -> Option<usize> {
    let mut explained = 0;
    for register in profile.registers.iter().filter(|register| register.is_measurement) {
        let Some(words) = seen(register.span) else { continue };
        let amount = register.decode(&words);
        let is_zero = amount.value() == 0.0;
        let is_garbage = register.kind.coding == Coding::Float && !is_zero && !is_likely_float(amount.value());
        if is_garbage || !register.allows(amount) {
            return None;
        }
        // Zeros fit every device and point to none.
        if !is_zero {
            explained += words.len();
        }
    }
    Some(explained).filter(|&explained| explained > 0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::modbus::Table;

    fn names(table: Table, start: u16, words: &[u16]) -> Vec<&'static str> {
        let held = Span { table, start, count: words.len() as u16 };
        let seen = |span: Span| {
            held.contains(span).then(|| words[(span.start - start).into()..][..span.count.into()].to_vec())
        };
        fitting(seen).iter().map(|profile| profile.name.as_str()).collect()
    }

    #[test]
    fn the_right_profile_comes_first_and_nonsense_gets_none() {
        assert_eq!(names(Table::Input, 0, &[0x4365, 0x8000]), ["sdm120", "sdm630"]);
        assert_eq!(names(Table::Input, 0, &[0x4365, 0x8000, 0x4366, 0, 0x4367, 0]), ["sdm630"]);
        assert_eq!(names(Table::Input, 0, &[2301, 500, 0, 1100, 0, 77, 0, 499, 96, 0]), ["pzem-004t"]);
        assert_eq!(names(Table::Input, 0, &[1280, 250, 320, 0, 9, 0, 0, 0]), ["pzem-017"]);
        assert!(names(Table::Input, 1, &[215, 480]).contains(&"xy-md02"));
        assert_eq!(names(Table::Holding, 0x2000, &[0x4365, 0x8000]), ["ddsu666-h", "ddsu666"]);
        assert_eq!(names(Table::Input, 0x3104, &[1290]), ["epever-tracer"]);
        assert!(names(Table::Input, 0, &[0; 10]).is_empty() && names(Table::Input, 0, &[0xF00D; 10]).is_empty());
    }
}
