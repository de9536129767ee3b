//! How the watched program has set its port up, and what is wrong with that.

use std::os::fd::AsFd;

use rustix::termios::ControlModes;
use serde::{Deserialize, Serialize};

use super::news::ProgramRemark;
use crate::link::line::settings::{Expected, Line};

/// The size of the kernel's `struct ktermios` and `struct termios2`: four words of flags, the control characters, and
/// the two speeds. It is the same on x86 and ARM.
pub const TERMIOS_SIZE: usize = 44;
/// The size of the older `struct termios`, which ends before the speeds.
pub const SHORT_TERMIOS_SIZE: usize = 36;
const OUTPUT_SPEED_AT: usize = 40;

/// The rates that the codes `B0` to `B38400` stand for, then those from `B57600` on.
const LOW_RATES: [u32; 16] = [0, 50, 75, 110, 134, 150, 200, 300, 600, 1200, 1800, 2400, 4800, 9600, 19200, 38400];
const HIGH_RATES: [u32; 15] = [
    57600, 115_200, 230_400, 460_800, 500_000, 576_000, 921_600, 1_000_000, 1_152_000, 1_500_000, 2_000_000, 2_500_000,
    3_000_000, 3_500_000, 4_000_000,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    input: u32,
    output: u32,
    control: u32,
    local: u32,
    baud: u32,
}

impl Settings {
    pub fn of(port: impl AsFd) -> Option<Self> {
        let termios = rustix::termios::tcgetattr(port).ok()?;
        Some(Self {
            input: termios.input_modes.bits(),
            output: termios.output_modes.bits(),
            control: termios.control_modes.bits(),
            local: termios.local_modes.bits(),
            baud: termios.output_speed(),
        })
    }

    /// From either of the kernel's structures.
    pub fn from_termios(bytes: &[u8]) -> Option<Self> {
        let word = |at: usize| Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
        let control = word(8)?;
        let baud = match control & libc::CBAUD {
            libc::BOTHER => word(OUTPUT_SPEED_AT)?,
            code if code > libc::BOTHER => HIGH_RATES[(code - libc::BOTHER - 1) as usize],
            code => LOW_RATES[code as usize],
        };
        Some(Self { input: word(0)?, output: word(4)?, control, local: word(12)?, baud })
    }

    pub fn line(self) -> Option<Line> {
        Line::from_modes(ControlModes::from_bits_retain(self.control), self.baud)
    }

    /// Whether the program's reads have `FF` doubled and errors marked.
    pub fn marks_errors(self) -> bool {
        self.input & libc::PARMRK != 0 && self.input & libc::ISTRIP == 0
    }

    /// What the kernel does to the program's bytes as if they were typed text, each with its `stty` flag.
    fn text_handling(self) -> Vec<&'static str> {
        let output = if self.output & libc::OPOST == 0 { 0 } else { self.output };
        let effects = [
            (self.local & libc::ICANON, "holds input until a 0A (icanon)"),
            (self.local & libc::ECHO, "sends received bytes back onto the bus (echo)"),
            (self.local & libc::ISIG, "drops 03, 1A and 1C (isig)"),
            (self.input & libc::IXON, "drops 11 and 13, and stops sending after a 13 (ixon)"),
            (self.input & libc::IXOFF, "may send 11 and 13 (ixoff)"),
            (self.input & libc::IGNCR, "drops 0D (igncr)"),
            (self.input & libc::ICRNL, "reads 0D as 0A (icrnl)"),
            (self.input & libc::INLCR, "reads 0A as 0D (inlcr)"),
            (self.input & libc::ISTRIP, "clears the eighth bit (istrip)"),
            (output & libc::ONLCR, "sends 0A as 0D 0A (onlcr)"),
            (output & libc::OCRNL, "sends 0D as 0A (ocrnl)"),
        ];
        effects.into_iter().filter(|(flag, _)| *flag != 0).map(|(_, effect)| effect).collect()
    }

    /// What the user should be told about `program` using these settings.
    pub fn remarks(self, program: &str, expected: Expected) -> Vec<ProgramRemark> {
        let mut remarks = Vec::new();
        let handling = self.text_handling();
        if !handling.is_empty() {
            let text = format!(
                "{program} has the port in cooked mode, which damages binary frames: the kernel {}. \
                 The program must set raw mode",
                handling.join("; ")
            );
            remarks.push(ProgramRemark { text, is_text_mode: true });
        }
        let Some(line) = self.line() else {
            remarks.push(format!(
                "{program} has the port at unusual settings: 0 baud, fewer than 7 data bits, or mark or space parity"
            ).into());
            return remarks;
        };
        let wanted = expected.over(line);
        if wanted != line {
            remarks.push(
                format!(
                    "{program} has the port at {line}, but the bus file or the flags say {wanted}. \
                 If the devices use {wanted}, change the program's settings"
                )
                .into(),
            );
        }
        remarks
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Raw mode, with these control flags.
    pub fn raw(control: u32) -> Settings {
        Settings::from_termios(&[0, 0, control, 0].map(u32::to_ne_bytes).concat()).unwrap()
    }

    #[test]
    fn the_line_is_read_from_the_control_flags() {
        let line = |control| raw(control).line().map(|line| line.to_string());
        assert_eq!(line(0x00BD).as_deref(), Some("9600 8N1"));
        assert_eq!(line(0x01BE).as_deref(), Some("19200 8E1"));
        assert_eq!(line(0x13E2).as_deref(), Some("115200 7O2"));
        assert_eq!(line(0x103F).as_deref(), Some("4000000 8N1"));
        assert_eq!([line(0x0030), line(0x001D), line(0x4000_013D)], [None, None, None]);
    }

    #[test]
    fn a_rate_with_no_code_needs_the_longer_structure() {
        let bytes = [0, 0, libc::BOTHER | libc::CS8, 0, 0, 0, 0, 0, 0, 76800, 76800].map(u32::to_ne_bytes).concat();
        assert_eq!(Settings::from_termios(&bytes).unwrap().baud, 76800);
        assert_eq!(Settings::from_termios(&bytes[..SHORT_TERMIOS_SIZE]), None);
    }

    #[test]
    fn only_settings_that_matter_are_remarked_on() {
        let remarks = |settings: Settings, baud| settings.remarks("gateway", Expected { baud, format: None });
        let sound = raw(0x01BE);
        assert!(remarks(sound, None).is_empty() && remarks(sound, Some(19200)).is_empty());
        assert!(
            remarks(sound, Some(9600))[0].text.contains("at 19200 8E1, but the bus file or the flags say 9600 8E1")
        );
        // Output flags do nothing without OPOST, and many programs leave them set.
        assert!(remarks(Settings { output: libc::ONLCR, ..sound }, None).is_empty());
        assert!(remarks(Settings { output: libc::ONLCR | libc::OPOST, ..sound }, None)[0].text.contains("0A as 0D 0A"));
    }
}
