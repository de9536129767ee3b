//! A port that no other program had: we set it up, and put back whatever is still ours when we leave.

use std::fs::File;
use std::io::{self, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::fs::{FlockOperation, flock};
use rustix::termios::{self, InputModes, OptionalActions, QueueSelector, Termios};

use super::access;
use super::direction::Switch;
use super::settings::{self, ECHOING, MARKING};
use super::traffic::{self, ErrorCounter};
use super::transmitter::Transmitter;
use crate::link::discover::device_node::DeviceNode;
use crate::link::discover::holders;
use crate::link::line::errors::LineErrors;
use crate::link::line::marks::Marks;
use crate::link::line::settings::{Line, is_close_enough};
use crate::link::options::PortOptions;
use crate::link::sys;
use crate::link::transport::{OpenedLink, Transport};

/// The size of the kernel's buffer for a terminal's input.
const MOST_WAITING: usize = 4096;

struct Owned {
    port: DeviceNode,
    /// For reading and for the settings.
    file: File,
    transmitter: Transmitter,
    found: Termios,
    /// What we last set, as it read back.
    ours: Termios,
    line: Line,
    switch: Switch,
    errors: ErrorCounter,
}

pub fn open(port: DeviceNode, options: &PortOptions) -> Result<OpenedLink> {
    let is_usb = port.is_usb();
    // A port that was never used echoes from `open` until it is made raw, so nothing may hold us up in between.
    let urgency = sys::Urgency::begin();
    let file = access::open(&port)?;
    let found = termios::tcgetattr(&file).map_err(|_| anyhow!(access::not_a_port(&port.path)))?;
    // `serialport` would go on without a lock that another program has. With --share the port is left open to others.
    if !options.share && flock(&file, FlockOperation::NonBlockingLockExclusive) == Err(rustix::io::Errno::WOULDBLOCK) {
        return Err(access::locked(&port.path));
    }
    let mut raw = found.clone();
    settings::make_raw(&mut raw);
    settings::put_line(&mut raw, options.line)?;
    let shown = port.path.display();
    termios::tcsetattr(&file, OptionalActions::Now, &raw)
        .with_context(|| format!("cannot set up {shown} at {}; try other line settings", options.line))?;
    if found.local_modes.intersects(ECHOING) {
        // An echo may still be waiting to go out.
        let _ = termios::tcflush(&file, QueueSelector::OFlush);
    }
    let mut transmitter = Transmitter::new(&file, is_usb, options.share)?;
    let switch = Switch::take(&file, &mut transmitter, options.direction).with_context(|| shown.to_string());
    drop(urgency);

    // From here on, any failure drops this and so puts the settings back.
    let mut owned = Owned {
        ours: termios::tcgetattr(&file)?,
        line: options.line,
        switch: *switch.as_ref().unwrap_or(&Switch::Adapter),
        transmitter,
        errors: ErrorCounter::start(&file, &port),
        port,
        file,
        found,
    };
    switch?;
    owned.check_line(options.line)?;
    let waiting = owned.take_waiting();
    let mut wanted = owned.ours.clone();
    owned.switch.keep_listening_at_close(&mut wanted);
    // The marks would corrupt what a program that joins us reads.
    wanted.input_modes.set(MARKING, !options.share);
    owned.apply(&wanted)?;
    Ok(OpenedLink {
        input: owned.file.try_clone()?,
        unescape: traffic::unmarking(&owned.file, !options.share)?,
        transport: Box::new(owned),
        waiting,
        remarks: Vec::new(),
    })
}

impl Owned {
    fn take_waiting(&mut self) -> Vec<u8> {
        let mut waiting = vec![0; MOST_WAITING];
        let count = self.file.read(&mut waiting).unwrap_or(0);
        waiting.truncate(count);
        if self.found.input_modes.contains(InputModes::PARMRK) { Marks::default().strip(&waiting) } else { waiting }
    }

    fn apply(&mut self, wanted: &Termios) -> io::Result<()> {
        termios::tcsetattr(&self.file, OptionalActions::Now, wanted)?;
        self.ours = termios::tcgetattr(&self.file)?;
        Ok(())
    }

    /// A driver takes any settings without complaint, and then does what it can.
    fn check_line(&self, asked: Line) -> Result<()> {
        let shown = self.port.path.display();
        let Some(taken) = settings::line_of(&self.ours) else {
            bail!("{shown} cannot run at {asked}; try other settings")
        };
        let baud = settings::real_baud(&self.port, taken.baud);
        ensure!(
            is_close_enough(baud, asked.baud),
            "{shown} cannot run at {} baud: it would run at {baud}. Choose another rate, or another adapter",
            asked.baud
        );
        // A pseudo-terminal has no format, and always reads back eight bits with no parity.
        ensure!(
            taken.format == asked.format || self.port.is_pseudo(),
            "{shown} cannot do {}: it would use {}. Choose another format, or another adapter",
            asked.format,
            taken.format
        );
        Ok(())
    }

    fn restore(&mut self, mut now: Termios) -> io::Result<()> {
        if settings::are_same(&now, &self.ours) && holders::all(&self.port.path).is_empty() {
            let mut found = self.found.clone();
            // With echo on, whatever arrives before `close`, or after anyone's next `open`, goes back onto the bus.
            found.local_modes.remove(ECHOING);
            self.switch.keep_listening_at_close(&mut found);
            if found.output_speed() == 0 {
                // Speed 0 is the order to lower RTS and DTR.
                found.set_speed(self.line.baud)?;
            }
            termios::tcsetattr(&self.file, OptionalActions::Now, &found)?;
            self.switch.release(&self.file, &mut self.transmitter);
        } else if now.input_modes == self.ours.input_modes && now.input_modes.contains(MARKING) {
            // Another program has come and relies on the settings as they are, but our marks double its every FF.
            now.input_modes.remove(MARKING);
            termios::tcsetattr(&self.file, OptionalActions::Now, &now)?;
        }
        Ok(())
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // Other settings or a driver switched off would spoil the end of a frame.
        let _ = self.transmitter.drain();
        if let Ok(now) = termios::tcgetattr(&self.file) {
            let _ = self.restore(now);
        }
    }
}

impl Transport for Owned {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.switch.send(&mut self.transmitter, bytes, self.line)
    }

    fn can_retune(&self) -> Result<()> {
        Ok(())
    }

    fn set_line(&mut self, line: Line) -> Result<()> {
        self.transmitter.drain()?;
        let before = termios::tcgetattr(&self.file)?;
        let mut wanted = before.clone();
        settings::put_line(&mut wanted, line)?;
        self.apply(&wanted).with_context(|| format!("the port refuses {line}; try other line settings"))?;
        if let Err(refusal) = self.check_line(line) {
            self.apply(&before)?;
            return Err(refusal);
        }
        self.line = line;
        Ok(())
    }

    fn line(&self) -> Option<Line> {
        let now = termios::tcgetattr(&self.file).ok()?;
        if settings::is_same_line(&now, &self.ours) {
            return Some(self.line);
        }
        let line = settings::line_of(&now)?;
        Some(if self.port.is_pseudo() { Line { baud: line.baud, ..self.line } } else { line })
    }

    fn errors(&self) -> Option<LineErrors> {
        self.errors.read(&self.file)
    }
}
