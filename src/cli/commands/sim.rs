//! `tap485 sim`.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;

use crate::base::time::parse_span;
use crate::cli::args::bus::BusArgs;
use crate::cli::args::setup::Setup;
use crate::cli::{Exit, say};
use crate::link::Fault;
use crate::live::signals::{self, Stop};
use crate::sim::{self, Scenario, Server};

#[derive(Args)]
#[command(
    after_help = "Examples:\n  tap485 sim --link /tmp/bus --master --fault no-bias\n  tap485 sim --modbus-tcp 1502"
)]
pub struct SimArgs {
    /// Where to put a link to the pseudo-terminal
    #[arg(long, value_name = "PATH", required_unless_present = "modbus_tcp")]
    pub link: Option<PathBuf>,
    /// Serve the Modbus devices as Modbus TCP instead, on this port of 127.0.0.1; 0 takes any free one
    #[arg(long, value_name = "[ADDRESS:]PORT", value_parser = parse_address, conflicts_with_all = ["link", "master", "fault"])]
    pub modbus_tcp: Option<SocketAddr>,
    /// Add a master that polls the devices
    #[arg(long)]
    pub master: bool,
    /// Give the bus a fault. May be repeated; each that belongs to a device is given to the first that has none
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub fault: Vec<Fault>,
    /// Chooses the values, the latencies and the fault's details
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Stop after this long
    #[arg(long = "for", value_name = "TIME", value_parser = parse_span)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub bus: BusArgs,
}

fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim_start_matches("modbus-tcp://").trim_start_matches("localhost:");
    let on_loopback = text.parse().map(|port| SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port));
    on_loopback.or_else(|_| text.parse()).map_err(|_| "write a port number, like 1502 or 127.0.0.1:1502".to_owned())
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
    setup.refuse_broadcast_address()?;
    let devices = if setup.devices.is_empty() { sim::all_five() } else { setup.devices };
    let scenario =
        Scenario { devices, line: setup.line, has_master: args.master, faults: args.fault.clone(), seed: args.seed };
    let (stopper, stops) = mpsc::channel();
    signals::watch(move |stop| stopper.send(stop).unwrap_or_default())?;
    match (&args.link, args.modbus_tcp) {
        (Some(link), _) => serve_line(link, &scenario, &stops, args.duration)?,
        (None, Some(address)) => serve_tcp(address, scenario, &stops, args.duration)?,
        (None, None) => bail!("give --link or --modbus-tcp"),
    }
    Ok(Exit::Done)
}

fn names(scenario: &Scenario) -> String {
    scenario.devices.iter().map(|device| device.id()).collect::<Vec<_>>().join(", ")
}

fn wait(stops: &Receiver<Stop>, limit: Option<Duration>) -> Result<()> {
    ensure!(stops.recv_timeout(limit.unwrap_or(Duration::MAX)) != Ok(Stop::Panic), "stopped by an internal error");
    Ok(())
}

fn serve_line(link: &Path, scenario: &Scenario, stops: &Receiver<Stop>, limit: Option<Duration>) -> Result<()> {
    let server = Server::start(scenario)?;
    place_link(link, &server.port)?;
    say(format!("serving {} at {} on {}", names(scenario), scenario.bus_line(), link.display()));
    if scenario.has(Fault::WrongParity) {
        let line = scenario.adapter_line();
        say(format!("the simulated adapter reads at {line}, since a pseudo-terminal carries no parity"));
    }
    let outcome = wait(stops, limit);
    if fs::read_link(link).is_ok_and(|target| target == server.port) {
        fs::remove_file(link)?;
    }
    outcome
}

fn serve_tcp(
    address: SocketAddr,
    mut scenario: Scenario,
    stops: &Receiver<Stop>,
    limit: Option<Duration>,
) -> Result<()> {
    scenario.devices.retain(sim::is_modbus);
    ensure!(!scenario.devices.is_empty(), "there is no Modbus device to serve; name one, like --device modbus:1");
    let address = sim::serve_modbus_tcp(address, &scenario.devices, scenario.line, scenario.seed)?;
    say(format!("serving {} on modbus-tcp://{address}", names(&scenario)));
    wait(stops, limit)
}
