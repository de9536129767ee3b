//! Puts one direction of a TCP connection back in order, with each byte once.

use std::net::SocketAddr;
use std::time::Duration;

use crate::base::time::Stamp;

/// With this many segments waiting behind a hole, or after this long, the hole is taken to be for good.
const MOST_WAITING: usize = 64;
const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub struct Segment<'a> {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub sequence: u32,
    pub acknowledged: Option<u32>,
    /// SYN.
    pub is_opening: bool,
    /// FIN or RST.
    pub is_closing: bool,
    pub payload: &'a [u8],
    /// How many more bytes it held than the capture kept.
    pub cut: usize,
    pub time: Option<Stamp>,
}

/// What comes next in the stream.
#[derive(Debug, PartialEq)]
pub enum StreamPiece {
    Bytes(Vec<u8>, Option<Stamp>),
    /// This many bytes were sent and are not in the capture.
    Hole(u32),
}

struct Waiting {
    sequence: u32,
    payload: Vec<u8>,
    cut: u32,
    time: Option<Stamp>,
}

#[derive(Default)]
pub struct Stream {
    /// The sequence number of the next byte due, once any has been seen.
    next: Option<u32>,
    /// The sequence number of the SYN, by which one that is sent again is told from a new connection's.
    opened_at: Option<u32>,
    /// Where the bytes end, once that is known. Closing takes a sequence number, which is no byte.
    closed_at: Option<u32>,
    /// Segments that came early.
    waiting: Vec<Waiting>,
}

/// How far `sequence` is ahead of `other`. Sequence numbers wrap around.
fn ahead(sequence: u32, other: u32) -> i32 {
    sequence.wrapping_sub(other) as i32
}

impl Stream {
    pub fn waiting_bytes(&self) -> usize {
        self.waiting.iter().map(|segment| segment.payload.len()).sum()
    }

    /// Whether `segment` opens a new connection between the same two ports.
    pub fn is_replaced_by(&self, segment: &Segment) -> bool {
        segment.is_opening && self.next.is_some() && self.opened_at != Some(segment.sequence)
    }

    pub fn push(&mut self, segment: &Segment, out: &mut Vec<StreamPiece>) {
        let sequence = segment.sequence.wrapping_add(segment.is_opening.into());
        if segment.is_opening {
            self.opened_at = Some(segment.sequence);
            self.next.get_or_insert(sequence);
        }
        let (payload, cut, time) = (segment.payload, segment.cut as u32, segment.time);
        if segment.is_closing {
            self.closed_at.get_or_insert(sequence.wrapping_add(payload.len() as u32).wrapping_add(cut));
        }
        // A keep-alive repeats the place of the last byte, and would start the stream one byte early.
        let may_be_keep_alive = self.next.is_none() && payload == [0];
        if (payload.is_empty() && cut == 0) || may_be_keep_alive {
            return;
        }
        self.next.get_or_insert(sequence);
        self.waiting.push(Waiting { sequence, payload: payload.to_vec(), cut, time });
        self.drain(out);
        let waited = self.waiting.first().and_then(|first| Some(time?.at.since(first.time?.at)));
        if self.waiting.len() > MOST_WAITING || waited.is_some_and(|waited| waited > LONGEST_WAIT) {
            self.skip_hole(out);
        }
    }

    /// Gives out every waiting segment whose turn has come, less any bytes that were given before.
    fn drain(&mut self, out: &mut Vec<StreamPiece>) {
        while let Some(next) = self.next
            && let Some(index) = self.waiting.iter().position(|segment| ahead(segment.sequence, next) <= 0)
        {
            let Waiting { sequence, mut payload, cut, time } = self.waiting.remove(index);
            let end = sequence.wrapping_add(payload.len() as u32);
            if ahead(end, next) > 0 {
                payload.drain(..next.wrapping_sub(sequence) as usize);
                out.push(StreamPiece::Bytes(payload, time));
                self.next = Some(end);
            }
            self.jump_to(end.wrapping_add(cut), out);
        }
    }

    fn jump_to(&mut self, sequence: u32, out: &mut Vec<StreamPiece>) {
        if let Some(next) = self.next.filter(|next| ahead(sequence, *next) > 0) {
            out.push(StreamPiece::Hole(sequence.wrapping_sub(next)));
            self.next = Some(sequence);
        }
    }

    fn first_waiting(&self) -> Option<u32> {
        let next = self.next?;
        self.waiting.iter().map(|segment| segment.sequence).min_by_key(|sequence| ahead(*sequence, next))
    }

    fn skip_hole(&mut self, out: &mut Vec<StreamPiece>) {
        if let Some(first) = self.first_waiting() {
            self.jump_to(first, out);
            self.drain(out);
        }
    }

    /// The other end has answered all before `acknowledged`, so whatever of that is missing will not be sent again.
    pub fn settle_before(&mut self, acknowledged: u32, out: &mut Vec<StreamPiece>) {
        while self.first_waiting().is_some_and(|first| ahead(acknowledged, first) >= 0) {
            self.skip_hole(out);
        }
        let end = self.closed_at.filter(|end| ahead(acknowledged, *end) > 0).unwrap_or(acknowledged);
        self.jump_to(end, out);
    }

    /// Nothing more is coming.
    pub fn finish(&mut self, out: &mut Vec<StreamPiece>) {
        while !self.waiting.is_empty() {
            self.skip_hole(out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn segment(sequence: u32, payload: &[u8]) -> Segment<'_> {
        let address = SocketAddr::from(([192, 0, 2, 1], 502));
        Segment {
            source: address,
            destination: address,
            sequence,
            acknowledged: None,
            is_opening: false,
            is_closing: false,
            payload,
            cut: 0,
            time: None,
        }
    }

    #[test]
    fn segments_in_any_order_and_overlapping_give_each_byte_once_across_the_wrap() {
        let (whole, start): (Vec<u8>, u32) = ((0..=255).collect(), u32::MAX - 100);
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut parts: Vec<_> =
                (0..16).map(|part| part * 16..(part * 16 + random.usize(16..40)).min(256)).collect();
            parts.extend_from_within(..5);
            random.shuffle(&mut parts);
            let (mut stream, mut out) = (Stream::default(), Vec::new());
            stream.push(&Segment { is_opening: true, ..segment(start - 1, &[]) }, &mut out);
            for part in parts {
                stream.push(&segment(start.wrapping_add(part.start as u32), &whole[part]), &mut out);
            }
            let bytes = out
                .into_iter()
                .flat_map(|piece| if let StreamPiece::Bytes(bytes, _) = piece { bytes } else { panic!("a hole") });
            assert_eq!(bytes.collect::<Vec<u8>>(), whole, "seed {seed}");
        }
    }

    #[test]
    fn bytes_that_were_answered_and_never_seen_are_a_hole() {
        let (mut stream, mut out) = (Stream::default(), Vec::new());
        stream.push(&segment(10, b"ab"), &mut out);
        stream.push(&segment(15, b"fg"), &mut out);
        stream.settle_before(20, &mut out);
        let bytes = |bytes: &[u8]| StreamPiece::Bytes(bytes.to_vec(), None);
        assert_eq!(out, [bytes(b"ab"), StreamPiece::Hole(3), bytes(b"fg"), StreamPiece::Hole(3)]);
    }
}
