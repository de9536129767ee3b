//! `tap485 scan`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Error, Result, anyhow, ensure};
use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::args::spelled;
use super::output::json;
use super::runner::MasterArgs;
use super::runner::{Ending, Runner};
use super::setup::Setup;
use super::{Exit, say};
use crate::base::places::check_creatable;
use crate::base::text::counted;
use crate::base::time::parse_span;
use crate::device::bus_file::{self, Listed};
use crate::link::{Line, PortName};
use crate::live::Update;
use crate::master::scan_plan;
use crate::master::scan_plan::{Plan, lines_to_try, parse_addresses};
use crate::master::scanner::Scanner;
use crate::protocol::Protocol;

#[derive(Clone, Copy, ValueEnum)]
pub enum ScanProtocol {
    #[value(alias = "modbus-rtu")]
    Modbus,
    Hh655,
    T26,
    M5000,
}

#[derive(Args)]
#[command(after_help = "Example:\n  tap485 scan /dev/ttyUSB0 --protocol modbus --addresses 1-20 --save bus.toml")]
pub struct ScanArgs {
    /// Look only for this (repeatable). The M5000 is the slow one: it allows one address a second
    #[arg(long = "protocol", value_name = "NAME", value_delimiter = ',', ignore_case = true)]
    pub protocols: Vec<ScanProtocol>,
    /// Like 1-20 or 1,3,10-12 [default: all]
    #[arg(long, value_name = "LIST")]
    pub addresses: Option<String>,
    /// Try each of these baud rates, like 9600,19200, or `all`
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub bauds: Vec<String>,
    /// Try each of these parities: none, even, odd, or `all`
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub parities: Vec<String>,
    /// How long a device may take; the frames' own time on the wire is added
    #[arg(long, value_name = "TIME", value_parser = parse_span, default_value = spelled(scan_plan::DEFAULT_TIMEOUT))]
    pub timeout: Duration,
    /// Write what was found to a new bus file, even if interrupted
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// Print one JSON object a device
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub master: MasterArgs,
}

/// How often progress is written where there is no terminal to redraw.
const PROGRESS_EVERY: Duration = Duration::from_secs(10);

fn plan(args: &ScanArgs, line: Line) -> Result<Plan> {
    let protocol = |protocol: &ScanProtocol| match protocol {
        ScanProtocol::Modbus => Protocol::ModbusRtu,
        ScanProtocol::Hh655 => Protocol::Hh655,
        ScanProtocol::T26 => Protocol::T26,
        ScanProtocol::M5000 => Protocol::M5000,
    };
    let plan = Plan {
        protocols: args.protocols.iter().map(protocol).collect(),
        addresses: args.addresses.as_deref().map(parse_addresses).transpose().map_err(Error::msg)?,
        lines: lines_to_try(&args.bauds, &args.parities, line).map_err(Error::msg)?,
        timeout: args.timeout,
    };
    plan.check(&PortName::parse(&args.master.name)?, line).map_err(Error::msg)?;
    Ok(plan)
}

fn describe(Listed { device, guessed, line }: &Listed, as_json: bool) -> Vec<u8> {
    let (protocol, line) = (device.profile.protocol, line.unwrap_or_default());
    let is_unidentified = protocol.is_modbus() && device.profile.registers.is_empty();
    if as_json {
        return json::line(&json!({
            "protocol": protocol.name(),
            "address": device.address,
            "profile": (!is_unidentified).then_some(&device.profile.name),
            "guessed": guessed,
            "baud": line.baud,
            "line": line.format.to_string(),
        }));
    }
    let remark = match (is_unidentified, guessed, device.ignores_checksum) {
        (true, ..) => "no known profile",
        (_, true, _) => "guessed from its registers",
        (.., true) => "its replies fail their CRC",
        _ => &device.profile.description,
    };
    format!("{:<20} {line}  {remark}\n", device.id()).into()
}

pub fn run(args: ScanArgs) -> Result<Exit> {
    let setup = Setup::new(&args.master.bus)?;
    plan(&args, setup.line)?;
    args.save.as_deref().map(check_creatable).transpose()?;
    let mut runner = Runner::take_over(&args.master, &setup)?;
    let line = runner.session.line();
    runner.session.sending.scanner = Some(Scanner::new(plan(&args, line)?));

    let bar =
        ProgressBar::new(0).with_style(ProgressStyle::with_template("{bar:16} {wide_msg}")?.progress_chars("#>-"));
    let mut last_said: Option<Instant> = None;
    let ending = runner.run(
        args.master.duration,
        &mut |update, _, out| {
            if let Update::DeviceFound(listed) = update {
                let text = describe(listed, args.json);
                // On one terminal, the line must not land in the middle of the bar.
                if io::stdout().is_terminal() { drop(bar.suspend(|| super::print(text))) } else { out.extend(text) }
            }
        },
        &mut |runner| {
            let Some(scanner) = runner.session.sending.scanner.as_ref().filter(|scanner| !scanner.is_done()) else {
                return true;
            };
            if !bar.is_hidden() {
                bar.update(|state| {
                    state.set_len(scanner.total as u64);
                    state.set_pos(scanner.done as u64);
                });
                bar.set_message(scanner.progress());
            } else if last_said.is_none_or(|at| at.elapsed() >= PROGRESS_EVERY) {
                last_said = Some(Instant::now());
                say(format!("scanning: {}", scanner.progress()));
            }
            false
        },
    );
    bar.finish_and_clear();
    let scanner = runner.session.sending.stop_scanning().ok_or_else(|| anyhow!("the scan was lost"))?;
    if let Some(path) = args.save.as_ref().filter(|_| !scanner.found.is_empty()) {
        bus_file::save(path, scanner.found[0].line.unwrap_or(line), &scanner.found)?;
        say(format!("saved {} to {}", counted(scanner.found.len(), "device"), path.display()));
    }
    let ending = ending?;
    say(scanner.conclusion());
    ensure!(scanner.failure.is_none(), scanner.failure.unwrap_or_default());
    let is_empty_handed = scanner.found.is_empty() && ending == Ending::Done;
    Ok(runner.finish(&mut |_, _, _| {}).max(if is_empty_handed { Exit::BusSaidNo } else { Exit::Done }))
}
