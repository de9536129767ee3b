//! The part of Telnet that RFC 2217 needs: binary data, option negotiation and the port-control commands.

use std::collections::BTreeMap;

const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
const SUB_BEGIN: u8 = 250;
const SUB_END: u8 = 240;
const BINARY: u8 = 0;
const ECHO: u8 = 1;
const NO_GO_AHEAD: u8 = 3;
const PORT_CONTROL: u8 = 44;
/// The options with which servers begin: those above, and status, terminal type and size, and environment.
const GREETING_OPTIONS: [u8; 10] = [BINARY, ECHO, NO_GO_AHEAD, PORT_CONTROL, 5, 24, 31, 32, 34, 39];
/// The server confirms a command under the command's number plus this.
const CONFIRMED: u8 = 100;
/// With these the server asks to be sent nothing, and then to be sent more.
const SUSPEND: u8 = CONFIRMED + 8;
const RESUME: u8 = CONFIRMED + 9;
/// No answer that we read is this long, and a server must not be able to fill our memory.
const LONGEST_SUB: usize = 64;

/// The port-control commands, by their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ComPortSetting {
    Baud = 1,
    DataBits = 2,
    Parity = 3,
    StopBits = 4,
    FlowControl = 5,
}

impl ComPortSetting {
    pub const ALL: [Self; 5] = [Self::DataBits, Self::Parity, Self::StopBits, Self::FlowControl, Self::Baud];

    /// The command that sets this to `value`. A value of 0 only asks what it is.
    pub fn command(self, value: u32) -> Vec<u8> {
        let bytes = value.to_be_bytes();
        let value = if self == Self::Baud { &bytes[..] } else { &bytes[3..] };
        [&[IAC, SUB_BEGIN, PORT_CONTROL, self as u8][..], &escape(value), &[IAC, SUB_END]].concat()
    }
}

#[derive(Clone, Copy, Default)]
enum TelnetState {
    #[default]
    Data,
    Command,
    Option(u8),
    Sub,
    SubCommand,
}

#[derive(Default)]
pub struct Telnet {
    state: TelnetState,
    sub: Vec<u8>,
    /// Each is said once, or the two ends would answer each other for ever.
    said: Vec<[u8; 2]>,
    pub controls_port: bool,
    /// Without binary mode, a server may change or drop the bytes 00, 0A, 0D and those over 7F.
    pub refuses_binary: bool,
    pub is_suspended: bool,
    /// The value that the server last confirmed for each setting.
    pub confirmed: BTreeMap<ComPortSetting, u32>,
}

pub fn escape(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|&byte| std::iter::repeat_n(byte, 1 + usize::from(byte == IAC))).collect()
}

/// Whether the first bytes from a server are Telnet. A bus can carry `FF FD 01` too, as the number -3 and what follows,
/// so one command counts only if it stands alone or offers port control.
pub fn is_greeting(first: &[u8]) -> bool {
    let is_command =
        |bytes: &[u8]| matches!(bytes, [IAC, WILL..=DONT, option, ..] if GREETING_OPTIONS.contains(option));
    is_command(first)
        && (first.len() == 3 || first[2] == PORT_CONTROL || matches!(first[3..], [IAC, SUB_BEGIN..=DONT, ..]))
}

impl Telnet {
    fn end_subnegotiation(&mut self) {
        /// None, XON/XOFF, RTS/CTS, DCD and DSR. With other values, the same command sets the pins and the break.
        const KINDS_OF_FLOW_CONTROL: [u8; 5] = [1, 2, 3, 17, 19];
        let sub = std::mem::take(&mut self.sub);
        let [PORT_CONTROL, code, value @ ..] = &sub[..] else { return };
        if let SUSPEND | RESUME = *code {
            self.is_suspended = *code == SUSPEND;
        }
        let Some(setting) = ComPortSetting::ALL.into_iter().find(|&setting| CONFIRMED + setting as u8 == *code) else {
            return;
        };
        let value = match (setting, value) {
            (ComPortSetting::Baud, &[a, b, c, d]) => u32::from_be_bytes([a, b, c, d]),
            (ComPortSetting::Baud, _) => return,
            (ComPortSetting::FlowControl, &[value]) if !KINDS_OF_FLOW_CONTROL.contains(&value) => return,
            (_, &[value]) => value.into(),
            _ => return,
        };
        self.confirmed.insert(setting, value);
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
                (TelnetState::Data, IAC) => TelnetState::Command,
                (TelnetState::Data, _) | (TelnetState::Command, IAC) => {
                    data.push(byte);
                    TelnetState::Data
                }
                (TelnetState::Command, WILL..=DONT) => TelnetState::Option(byte),
                (TelnetState::Command, SUB_BEGIN) => TelnetState::Sub,
                (TelnetState::Command, _) => TelnetState::Data,
                (TelnetState::Option(verb), option) => {
                    let wanted = matches!(option, BINARY | NO_GO_AHEAD | PORT_CONTROL);
                    self.controls_port |= option == PORT_CONTROL && matches!(verb, DO | WILL);
                    self.refuses_binary |= option == BINARY && matches!(verb, DONT | WONT);
                    match verb {
                        DO => answer.extend(self.say(if wanted { WILL } else { WONT }, option)),
                        WILL => answer.extend(self.say(if wanted { DO } else { DONT }, option)),
                        _ => {}
                    }
                    TelnetState::Data
                }
                (TelnetState::Sub, IAC) => TelnetState::SubCommand,
                (TelnetState::Sub, _) | (TelnetState::SubCommand, IAC) => {
                    if self.sub.len() < LONGEST_SUB {
                        self.sub.push(byte);
                    }
                    TelnetState::Sub
                }
                (TelnetState::SubCommand, _) => {
                    self.end_subnegotiation();
                    TelnetState::Data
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
            assert_eq!((telnet.controls_port, telnet.confirmed[&ComPortSetting::Baud]), (true, 9600));
        }
    }

    #[test]
    fn bus_bytes_that_look_like_one_command_are_no_greeting() {
        for greeting in [&[255, 251, 3, 255, 253, 3][..], &[255, 253, 44, 1, 3], &[255, 251, 1]] {
            assert!(is_greeting(greeting));
        }
        for traffic in [&[255, 253, 1, 0x9A, 0x35][..], &[1, 3, 4, 255, 253, 44], &[255, 253, 0x78], &[255], &[]] {
            assert!(!is_greeting(traffic));
        }
    }
}
