//! The splitter on a clock that the test holds.

use super::*;
use crate::base::time::Calendar;
use crate::protocol::Check;

const REQUEST: &[u8] = &[0x01, 0x03, 0x00, 0x00, 0x00, 0x02, 0xC4, 0x0B];
const REPLY: &[u8] = &[0x01, 0x03, 0x04, 0x02, 0xB1, 0x01, 0x00, 0xAA, 0x3C];

fn moment(milliseconds: i64) -> Moment {
    Moment(milliseconds * 1000)
}

#[derive(Default)]
struct Port {
    splitter: Splitter,
    frames: Vec<Frame>,
}

impl Port {
    fn reads(&mut self, milliseconds: i64, bytes: &[u8]) -> &mut Self {
        let time = Stamp::new(moment(milliseconds).0, Calendar::Utc);
        self.splitter.feed(Input::Chunk(Chunk::heard(bytes, Some(time))), &mut self.frames);
        self
    }

    fn pauses(&mut self) -> &mut Self {
        self.splitter.settle(&mut self.frames);
        self
    }

    fn shown(&self) -> Vec<(&[u8], Check)> {
        self.frames.iter().map(|frame| (&frame.bytes[..], frame.check)).collect()
    }
}

#[test]
fn a_frame_in_two_reads_has_the_time_of_the_first_and_ends_with_the_second() {
    let mut port = Port::default();
    port.reads(0, REQUEST).reads(32, &REPLY[..4]).reads(48, &REPLY[4..]).pauses();
    assert_eq!(port.shown(), [(REQUEST, Check::Ok), (REPLY, Check::Ok)]);
    assert_eq!((port.frames[1].at(), port.frames[1].end), (Some(moment(32)), Some(moment(48))));
}

#[test]
fn a_pause_keeps_the_start_of_a_likely_frame_for_longer_than_junk() {
    let (mut likely, mut junk) = (Port::default(), Port::default());
    likely.reads(0, REQUEST).reads(32, &REPLY[..4]).pauses();
    junk.reads(0, REQUEST).reads(32, &[0x99, 0x77, 0xE3, 0xD5]).pauses();
    assert_eq!((likely.frames.len(), junk.frames.len()), (1, 1));
    assert_eq!(likely.splitter.patience() - junk.splitter.patience(), millis(400));
    assert_eq!(likely.reads(500, &REPLY[4..]).pauses().shown()[1], (REPLY, Check::Ok));
}

#[test]
fn a_reply_that_stops_at_a_silence_is_damaged_and_does_not_take_the_next_request() {
    let mut port = Port::default();
    port.reads(0, REQUEST).reads(32, &REPLY[..6]).reads(1000, REQUEST).pauses();
    assert_eq!(port.shown(), [(REQUEST, Check::Ok), (&REPLY[..6], Check::Bad), (REQUEST, Check::Ok)]);
}

#[test]
fn on_a_line_that_never_rests_old_junk_is_given_out_and_new_junk_is_kept() {
    let (mut port, junk) = (Port::default(), [0x99, 0x77, 0xE3, 0xD5, 0x99, 0x77]);
    port.reads(0, &junk).reads(100, &junk).reads(550, &junk);
    port.splitter.release_stale(moment(599), &mut port.frames);
    assert_eq!(port.shown(), []);
    port.splitter.release_stale(moment(600), &mut port.frames);
    assert_eq!(port.shown(), [(&junk[..], Check::None)]);
    assert_eq!(port.splitter.pending().map(|chunk| chunk.bytes.len()), Some(12));
}
