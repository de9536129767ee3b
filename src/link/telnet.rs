//! The part of Telnet that RFC 2217 needs: binary data, option negotiation and the port-control commands.

use super::{Line, Parity};

const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
const SUB_BEGIN: u8 = 250;
const SUB_END: u8 = 240;
const BINARY: u8 = 0;
const NO_GO_AHEAD: u8 = 3;
const PORT_CONTROL: u8 = 44;
const SET_BAUD: u8 = 1;
const SET_DATA_BITS: u8 = 2;
const SET_PARITY: u8 = 3;
const SET_STOP_BITS: u8 = 4;
/// The server confirms a command under the command's number plus this.
const CONFIRMED: u8 = 100;
const LONGEST_SUB: usize = 64;

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Data,
    Command,
    Option(u8),
    Sub,
    SubCommand,
}

#[derive(Default)]
pub struct Telnet {
    state: State,
    sub: Vec<u8>,
    /// Each is said once, or the two ends would answer each other for ever.
    said: Vec<[u8; 2]>,
    pub controls_port: bool,
    /// The speed that the server last confirmed.
    pub baud: Option<u32>,
}

pub fn escape(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|&byte| std::iter::repeat_n(byte, 1 + usize::from(byte == IAC))).collect()
}

pub fn line_commands(line: Line) -> Vec<u8> {
    let parity = match line.format.parity {
        Parity::None => 1,
        Parity::Odd => 2,
        Parity::Even => 3,
    };
    let command =
        |code, value: &[u8]| [&[IAC, SUB_BEGIN, PORT_CONTROL, code][..], &escape(value), &[IAC, SUB_END]].concat();
    [
        command(SET_DATA_BITS, &[line.format.data_bits]),
        command(SET_PARITY, &[parity]),
        command(SET_STOP_BITS, &[line.format.stop_bits]),
        command(SET_BAUD, &line.baud.to_be_bytes()),
    ]
    .concat()
}

impl Telnet {
    /// Whether the other end has shown that it speaks Telnet.
    pub fn has_spoken(&self) -> bool {
        !self.said.is_empty()
    }

    fn say(&mut self, verb: u8, option: u8) -> Vec<u8> {
        if self.said.contains(&[verb, option]) {
            return Vec::new();
        }
        self.said.push([verb, option]);
        vec![IAC, verb, option]
    }

    pub fn offer(&mut self) -> Vec<u8> {
        [(WILL, BINARY), (DO, BINARY), (WILL, PORT_CONTROL)].map(|(verb, option)| self.say(verb, option)).concat()
    }

    /// Splits what was read into bus bytes and what must be answered.
    pub fn receive(&mut self, bytes: &[u8]) -> (Vec<u8>, Vec<u8>) {
        let (mut data, mut answer) = (Vec::with_capacity(bytes.len()), Vec::new());
        for &byte in bytes {
            self.state = match (self.state, byte) {
                (State::Data, IAC) => State::Command,
                (State::Data, _) | (State::Command, IAC) => {
                    data.push(byte);
                    State::Data
                }
                (State::Command, WILL..=DONT) => State::Option(byte),
                (State::Command, SUB_BEGIN) => State::Sub,
                (State::Command, _) => State::Data,
                (State::Option(verb), option) => {
                    let wanted = matches!(option, BINARY | NO_GO_AHEAD | PORT_CONTROL);
                    self.controls_port |= option == PORT_CONTROL && matches!(verb, DO | WILL);
                    match verb {
                        DO => answer.extend(self.say(if wanted { WILL } else { WONT }, option)),
                        WILL => answer.extend(self.say(if wanted { DO } else { DONT }, option)),
                        _ => {}
                    }
                    State::Data
                }
                (State::Sub, IAC) => State::SubCommand,
                (State::Sub, _) | (State::SubCommand, IAC) => {
                    self.sub.extend((self.sub.len() < LONGEST_SUB).then_some(byte));
                    State::Sub
                }
                (State::SubCommand, _) => {
                    if let [PORT_CONTROL, code, a, b, c, d] = std::mem::take(&mut self.sub)[..]
                        && code == CONFIRMED + SET_BAUD
                    {
                        self.baud = Some(u32::from_be_bytes([a, b, c, d]));
                    }
                    State::Data
                }
            };
        }
        (data, answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_and_negotiation_are_told_apart_wherever_a_read_ends() {
        let wire = [255, 253, 44, 1, 255, 255, 255, 250, 44, 101, 0, 0, 0x25, 0x80, 255, 240, 255, 251, 1, 2];
        for cut in 0..wire.len() {
            let mut telnet = Telnet::default();
            let (first, second) = (telnet.receive(&wire[..cut]), telnet.receive(&wire[cut..]));
            assert_eq!([first.0, second.0].concat(), [1, 255, 2]);
            assert_eq!([first.1, second.1].concat(), [255, 251, 44, 255, 254, 1]);
            assert_eq!((telnet.controls_port, telnet.baud), (true, Some(9600)));
        }
    }
}
