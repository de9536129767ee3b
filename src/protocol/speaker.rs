//! The half of a protocol that transmits. One that is only listened to keeps every default.

use super::address::Address;

pub trait Speaker {
    /// The requests that read the measurements of a device with no profile.
    fn poll_requests(&self, _address: Address) -> Vec<Vec<u8>> {
        Vec::new()
    }
}
