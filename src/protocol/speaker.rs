//! The half of a protocol that transmits. One that is only listened to keeps every default.

use super::address::Address;
use super::frame::{Check, Frame, Kind, Protocol};
use super::words::{Mistake, Words};

/// What a line of the frame language asks for.
pub struct Sentence {
    pub frames: Vec<Vec<u8>>,
    pub sequel: Sequel,
}

/// What is to follow a sentence's frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sequel {
    #[default]
    None,
    /// The reply may call for another request, which [`Speaker::follow_up`] gives.
    FollowUp,
}

impl Sentence {
    pub fn of(frame: Vec<u8>) -> Self {
        Self { frames: vec![frame], sequel: Sequel::None }
    }
}

/// Turns one typed value into the registers that hold it.
pub type Encoder<'a> = &'a dyn Fn(&str) -> Result<Vec<u16>, String>;

/// What a device shows of a setting when it is read back.
pub struct Shown {
    pub has_taken: bool,
    pub text: String,
}

impl Shown {
    /// For a device that was to move to `wanted`, and has answered from `sender`.
    pub fn address(wanted: Address, sender: Address) -> Self {
        Self { has_taken: sender == wanted, text: format!("address {sender}") }
    }
}

/// How a scan looks for a protocol's devices.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    /// Each address in turn, up to this one unless the user names others.
    UpTo(u8),
    /// There are too many addresses to try, so this one that matches them all is asked.
    Wildcard(Address),
}

pub trait Speaker: Sync {
    // The frame language.

    /// The first word of its lines. `None` if it is only listened to.
    fn keyword(&self) -> Option<&'static str> {
        None
    }

    /// Other editions of the protocol, which share its frames but have a keyword and requests of their own.
    fn editions(&self) -> &'static [&'static dyn Speaker] {
        &[]
    }

    /// Whether a frame of the protocol belongs to this edition.
    fn is_own_edition(&self, _frame: &[u8]) -> bool {
        true
    }

    /// Reads the words after the keyword. Most devices need nothing but `ADDRESS read`.
    fn parse(&self, words: &mut Words) -> Result<Sentence, Mistake> {
        let address = Address::Number(words.integer("the address", 1..=255)? as u8);
        words.choice(&format!("a command for {}", self.keyword().unwrap_or_default()), &["read"])?;
        Ok(Sentence { frames: self.poll_requests(address), sequel: Sequel::None })
    }

    /// Like [`parse`](Self::parse) for a line that ends in `as TYPE`. `None` if it has no registers.
    fn parse_typed(&self, _words: &mut Words, _encode: Encoder) -> Option<Result<Sentence, Mistake>> {
        None
    }

    /// The words after the keyword that would give `frame`.
    fn compose(&self, frame: &Frame) -> Option<String> {
        Some(format!("{} read", frame.own_address()?))
    }

    /// What `+xor` means after `start`, if that begins one of its frames and is not the XOR of all of it.
    fn xor_after(&self, _start: &[u8]) -> Option<u8> {
        None
    }

    // Safety.

    /// A request at the first of `bytes` that a device would take, though it is too odd for a listener to trust.
    fn request_at(&self, _bytes: &[u8]) -> Option<Frame> {
        None
    }

    /// What `request` would do, in a sentence, if that needs the user's agreement.
    fn hazard(&self, _request: &Frame) -> Option<String> {
        None
    }

    /// What the user should know about `request`, though it needs no agreement.
    fn caution(&self, _request: &[u8]) -> Option<String> {
        None
    }

    // Transactions.

    /// The same message as `frame`, which is in another framing of the protocol, in this one.
    /// `number` is for a framing that numbers its requests.
    fn reframe(&self, _frame: &Frame, _number: u16) -> Option<Vec<u8>> {
        None
    }

    /// `frame` as a device that has its checksum's bytes the wrong way round wants it.
    fn with_swapped_checksum(&self, _frame: &[u8]) -> Option<Vec<u8>> {
        None
    }

    /// Whether the reply to one of these requests could be taken for the reply to the other.
    fn is_confusable(&self, one: &[u8], other: &[u8]) -> bool {
        one == other
    }

    /// How an intact `reply` from the right device differs from what `request` calls for, if it does.
    fn difference(&self, _request: &[u8], _reply: &[u8]) -> Option<String> {
        None
    }

    /// Whether a write that got this refusal may have been carried out all the same.
    fn leaves_write_in_doubt(&self, _refusal: &[u8]) -> bool {
        false
    }

    /// What to ask next, where `reply` does not give all that `request` was after.
    fn follow_up(&self, _request: &[u8], _reply: &[u8]) -> Option<Vec<u8>> {
        None
    }

    // Settings.

    /// The address at which the device answers once it has taken `setting`, if that moves it.
    fn moves_to(&self, _setting: &[u8]) -> Option<Address> {
        None
    }

    /// If `request` changes a setting: the read whose reply shows whether it took, or why there is none.
    fn read_back(&self, _request: &[u8]) -> Option<Result<Vec<u8>, &'static str>> {
        None
    }

    fn shows(&self, _setting: &[u8], _reply: &[u8]) -> Option<Shown> {
        None
    }

    // Polling and scanning.

    /// The requests that read the measurements of a device with no profile.
    fn poll_requests(&self, _address: Address) -> Vec<Vec<u8>> {
        Vec::new()
    }

    /// `None` if its devices are not scanned for.
    fn search(&self) -> Option<Search> {
        self.keyword().map(|_| Search::UpTo(u8::MAX))
    }

    /// A read that any device at `address` answers.
    fn scan_request(&self, address: Address) -> Option<Vec<u8>> {
        self.poll_requests(address).into_iter().next()
    }

    /// The address of the device that sent `reply` to a wildcard.
    fn sender(&self, reply: &Frame) -> Option<Address> {
        reply.own_address()
    }

    /// Whether its devices can be set to this baud rate.
    fn works_at(&self, _baud: u32) -> bool {
        true
    }
}

/// A protocol as it is spoken: one of its framings or editions, with a keyword of its own.
#[derive(Clone, Copy)]
pub struct Dialect {
    pub protocol: Protocol,
    pub speaker: &'static dyn Speaker,
}

impl Dialect {
    /// The protocol's main edition, whether or not it is spoken.
    pub fn of(protocol: Protocol) -> Self {
        Self { protocol, speaker: protocol.rules() }
    }

    fn editions_of(protocol: Protocol) -> impl Iterator<Item = Self> {
        let main = Self::of(protocol);
        std::iter::once(main).chain(main.speaker.editions().iter().map(move |&speaker| Self { protocol, speaker }))
    }

    /// The one that `frame` is in.
    pub fn of_frame(frame: &Frame) -> Option<Self> {
        Self::editions_of(frame.protocol?).find(|dialect| dialect.speaker.is_own_edition(&frame.bytes))
    }

    /// All that are spoken, in the order of the table of protocols.
    pub fn all() -> impl Iterator<Item = Self> {
        let editions = Protocol::ALL.iter().flat_map(|&protocol| Self::editions_of(protocol));
        editions.filter(|dialect| dialect.speaker.keyword().is_some())
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|dialect| dialect.name() == name)
    }

    pub fn name(self) -> &'static str {
        self.speaker.keyword().unwrap_or(self.protocol.name())
    }

    /// The frame of one of its requests, even if those bytes happen to pass as another protocol's too.
    pub fn request(self, bytes: &[u8]) -> Frame {
        let frame = self.protocol.request(bytes);
        if frame.protocol == Some(self.protocol) {
            return frame;
        }
        Frame { protocol: Some(self.protocol), kind: Kind::Request, check: Check::None, ..frame }
    }

    /// The same request as `frame`, in this framing. `number` is for one that numbers its requests.
    pub fn reframed(self, frame: &Frame, number: u16) -> Option<Frame> {
        Some(Frame { purpose: frame.purpose, ..self.request(&self.speaker.reframe(frame, number)?) })
    }

    pub fn poll_requests(self, address: Address) -> Vec<Frame> {
        self.speaker.poll_requests(address).iter().map(|bytes| self.request(bytes)).collect()
    }
}
