//! `tap485 sim`.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;

use super::args::BusArgs;
use super::setup::Setup;
use super::{Exit, say};
use crate::base::time::parse_span;
use crate::link::Fault;
use crate::live::signals::{self, Stop};
use crate::sim::{self, Scenario, Server};

#[derive(Args)]
#[command(after_help = "Example:\n  tap485 sim --link /tmp/bus --master --fault no-bias")]
pub struct SimArgs {
    /// Where to put a link to the pseudo-terminal
    #[arg(long, value_name = "PATH")]
    pub link: PathBuf,
    /// Add a master that polls the devices
    #[arg(long)]
    pub master: bool,
    /// Give the bus a fault. One that belongs to a device is given to the first
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub fault: Option<Fault>,
    /// Chooses the values, the latencies and the fault's details
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Stop after this long
    #[arg(long = "for", value_name = "TIME", value_parser = parse_span)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub bus: BusArgs,
}

/// Replaces only what an earlier run left behind: a link to a pseudo-terminal that is gone, or is now ours.
fn place_link(link: &Path, port: &Path) -> Result<()> {
    match fs::read_link(link) {
        Ok(old) if old.starts_with("/dev/pts") && (old == port || !old.exists()) => fs::remove_file(link)?,
        _ if link.symlink_metadata().is_ok() => {
            bail!("{} already exists; remove it, or choose another path for --link", link.display())
        }
        _ => {}
    }
    symlink(port, link).with_context(|| {
        format!("cannot make the link {}; check that its folder exists and can be written", link.display())
    })
}

pub fn run(args: SimArgs) -> Result<Exit> {
    let setup = Setup::new(&args.bus)?;
    setup.refuse_auto()?;
    let devices = if setup.devices.is_empty() { sim::all_five() } else { setup.devices };
    let scenario = Scenario { devices, line: setup.line, has_master: args.master, fault: args.fault, seed: args.seed };
    let (stopper, stops) = mpsc::channel();
    signals::watch(move |stop| stopper.send(stop).unwrap_or_default())?;
    let server = Server::start(&scenario)?;
    place_link(&args.link, &server.port)?;
    let names: Vec<_> = scenario.devices.iter().map(|device| device.id()).collect();
    say(format!("serving {} at {} on {}", names.join(", "), scenario.bus_line(), args.link.display()));
    if args.fault == Some(Fault::WrongParity) {
        say(format!(
            "the simulated adapter reads at {}, since a pseudo-terminal carries no parity",
            scenario.adapter_line()
        ));
    }
    let stop = stops.recv_timeout(args.duration.unwrap_or(Duration::MAX));
    if fs::read_link(&args.link).is_ok_and(|target| target == server.port) {
        fs::remove_file(&args.link)?;
    }
    ensure!(stop != Ok(Stop::Panic), "stopped by an internal error");
    Ok(Exit::Done)
}
