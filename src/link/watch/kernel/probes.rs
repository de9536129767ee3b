//! The kernel's method at work: attaches the programs, and makes sightings of their records.

use std::os::fd::{BorrowedFd, OwnedFd};

use anyhow::{Result, ensure};

use super::buffers::Buffers;
use super::layout::Sampler;
use super::machine::{Machine, When, memory};
use super::programs::{CLOSE_FUNCTION, Programs, function};
use super::record::{self, Lane, Record, Step};
use crate::link::watch::news::Program;
use crate::link::watch::order::{Caller, Order};
use crate::link::watch::sighting::{Flow, Sighting, Source, Transfer, uptime};
use crate::link::watch::sys::Map;
use crate::link::watch::target::Target;

/// Whether this kernel takes our probes. The error says why not.
pub fn check() -> Result<()> {
    Sampler::attach(&Machine::this()?).map(drop)
}

pub struct Probes {
    probes: Vec<OwnedFd>,
    memory: Map,
    buffers: Buffers,
    order: Order,
    /// For each lane, how many of its losses have been reported.
    lost: [u32; 2],
    /// The thread that last wrote, as the kernel named it, and its process.
    last_writer: Option<(Program, Program)>,
}

impl Probes {
    pub fn attach(target: &Target) -> Result<Self> {
        let machine = Machine::this()?;
        let layout = Sampler::attach(&machine)?.layout(target)?;
        let (memory, mut buffers) = (memory(record::MEMORY_SIZE)?, Buffers::open()?);
        let programs = Programs { machine: &machine, layout: &layout, memory: &memory.fd, buffers: &buffers.map.fd };
        let mut probes = Vec::new();
        if target.is_pseudo() {
            probes.push(machine.attach(CLOSE_FUNCTION, When::Entry, &programs.on_close())?);
            // Had it gone before that probe was in place, its address could already be another terminal's.
            ensure!(target.is_present(), "{} has gone", target.path().display());
        }
        for lane in Lane::BOTH {
            probes.push(machine.attach(function(lane).name, When::Return, &programs.on_return(lane))?);
            probes.push(machine.attach(function(lane).name, When::Entry, &programs.on_entry(lane))?);
        }
        // Until now only one direction was seen, which would look like a fault on the bus.
        buffers.take();
        Ok(Self { probes, memory, buffers, order: Order::default(), lost: [0; 2], last_writer: None })
    }

    /// `total` is the lane's count of losses so far.
    fn note_losses(&mut self, lane: Lane, total: u32) {
        // The count wraps, and a record can carry an older one than we have read from the memory.
        let new = total.wrapping_sub(self.lost[lane as usize]) as i32;
        if new <= 0 {
            return;
        }
        self.lost[lane as usize] = total;
        // If a call is still open, its return is among the losses.
        if !self.order.lose(lane as Caller, new as u64) {
            self.order.push(Sighting::Lost(new as u64));
        }
    }

    /// A record names a thread, and its process may be called something else.
    fn writer(&mut self, thread: Program) -> Program {
        if let Some((_, process)) = self.last_writer.as_ref().filter(|(last, _)| *last == thread) {
            return process.clone();
        }
        let process = Program::running_as(thread.pid).unwrap_or_else(|| thread.clone());
        self.last_writer = Some((thread, process.clone()));
        process
    }

    fn accept(&mut self, Record { at, lane, lost, step }: Record) {
        self.note_losses(lane, lost);
        match step {
            Step::Return { taken } => self.order.end(lane as Caller, taken, at),
            Step::Entry { bytes, program, settings } => {
                let (flow, program) = match lane {
                    Lane::Written => (Flow::Written, Some(self.writer(program))),
                    // Input is delivered by a thread of the kernel's.
                    Lane::Received => (Flow::Received, None),
                };
                self.order.begin(lane as Caller, Transfer { at, flow, bytes, program, settings });
            }
        }
    }
}

impl Source for Probes {
    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        self.buffers.descriptors()
    }

    fn is_holding(&self) -> bool {
        self.buffers.is_holding() || self.order.is_holding()
    }

    fn collect(&mut self, out: &mut Vec<Sighting>) -> Result<()> {
        // Read first, so that every record from before the losses that it counts is in the buffers already.
        let (memory, now) = (self.memory.get(0)?, uptime());
        let records = self.buffers.take();
        // Losses are placed by the record that follows them. The memory tells of those that none has followed.
        let is_quiet = records.is_empty() && !self.buffers.is_holding();
        records.into_iter().for_each(|record| self.accept(record));
        if is_quiet {
            for lane in Lane::BOTH {
                self.note_losses(lane, record::word(&memory, lane.start() + record::LOST).unwrap_or(0));
            }
        }
        self.order.release(now, out);
        ensure!(record::word(&memory, record::IS_CLOSED) == Some(0), "the port has gone");
        Ok(())
    }

    fn finish(mut self: Box<Self>, out: &mut Vec<Sighting>) {
        // Probes come off one at a time, so what they record meanwhile would be lopsided, and is left.
        let _ = self.collect(out);
        let _ = self.collect(out);
        self.order.finish(out);
        self.probes.clear();
    }
}
