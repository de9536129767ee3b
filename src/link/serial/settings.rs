//! Line settings as termios holds them, and the rate that the hardware really makes of them.

use std::io;

use rustix::termios::{ControlModes, InputModes, LocalModes, Termios};

use crate::link::discover::device_node::DeviceNode;
use crate::link::line::settings::{Format, Line, Parity};

/// Under any of these, the kernel transmits what it receives.
pub const ECHOING: LocalModes = LocalModes::ECHO.union(LocalModes::ECHONL);

/// Left alone, the driver turns a byte with an error into 00 or drops it. Marked, its value survives.
pub const MARKING: InputModes = InputModes::INPCK.union(InputModes::PARMRK);

/// Bytes pass unchanged, and nothing is sent or held back on the kernel's own account.
pub fn make_raw(termios: &mut Termios) {
    termios.make_raw();
    termios.input_modes = InputModes::empty();
    termios.control_modes.remove(ControlModes::CRTSCTS);
    termios.control_modes.insert(ControlModes::CREAD | ControlModes::CLOCAL);
}

pub fn put_line(termios: &mut Termios, line: Line) -> io::Result<()> {
    let Format { data_bits, parity, stop_bits } = line.format;
    let modes = &mut termios.control_modes;
    // A CMSPAR left by another program would turn even and odd parity into space and mark.
    modes.remove(ControlModes::CSIZE | ControlModes::CMSPAR);
    modes.insert(if data_bits == 7 { ControlModes::CS7 } else { ControlModes::CS8 });
    modes.set(ControlModes::PARENB, parity != Parity::None);
    modes.set(ControlModes::PARODD, parity == Parity::Odd);
    modes.set(ControlModes::CSTOPB, stop_bits == 2);
    Ok(termios.set_speed(line.baud)?)
}

pub fn line_of(termios: &Termios) -> Option<Line> {
    Line::from_modes(termios.control_modes, termios.output_speed())
}

pub fn is_same_line(one: &Termios, other: &Termios) -> bool {
    one.control_modes == other.control_modes && one.output_speed() == other.output_speed()
}

pub fn are_same(one: &Termios, other: &Termios) -> bool {
    // `Termios` cannot be compared, but it prints all of itself.
    format!("{one:?}") == format!("{other:?}")
}

/// The rate on the wire when termios says `baud`. Two drivers report the rate asked for though they cannot make it.
pub fn real_baud(port: &DeviceNode, baud: u32) -> u32 {
    /// The FTDI's divisor of 3 MHz has fourteen bits.
    const SLOWEST_FTDI: u32 = 183;
    /// The 8250, 16450, 16550 and 16550A, as sysfs numbers them.
    const PLAIN_UART_TYPES: std::ops::RangeInclusive<u32> = 1..=4;
    /// UARTs with faster clocks often have fractional dividers that sysfs does not show.
    const FASTEST_PLAIN_UART: u32 = 921_600;
    if port.driver().as_deref() == Some("ftdi_sio") {
        return baud.max(SLOWEST_FTDI);
    }
    let is_plain = port.number("type").is_some_and(|kind| PLAIN_UART_TYPES.contains(&kind));
    match port.number("uartclk").map(|clock| clock / 16) {
        Some(fastest) if is_plain && fastest <= FASTEST_PLAIN_UART && (1..=fastest).contains(&baud) => {
            let nearest_divisor = (fastest + baud / 2) / baud;
            fastest / nearest_divisor
        }
        _ => baud,
    }
}
