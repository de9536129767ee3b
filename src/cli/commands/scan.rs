//! `tap485 scan`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Error, Result, bail};
use clap::Args;
use serde_json::json;

use crate::base::places::check_creatable;
use crate::base::text::counted;
use crate::base::time::parse_span;
use crate::cli::args::bus::timeout_help;
use crate::cli::args::setup::Setup;
use crate::cli::output::json;
use crate::cli::progress::JobProgress;
use crate::cli::runner::{Ending, MasterArgs, Runner};
use crate::cli::terminal::{Exit, say};
use crate::device::bus::bus_file::{self, Listed};
use crate::link::{Line, PortName};
use crate::live::Update;
use crate::master::AnyJob;
use crate::master::jobs::job::Job;
use crate::master::jobs::scan_plan::{self, ScanPlan, lines_to_try, parse_addresses, parse_protocol, protocol_names};
use crate::master::jobs::scanner::Scanner;
use crate::master::transaction::envelope::carrier;
use crate::protocol::Protocol;

#[derive(Args)]
#[command(after_help = "Example:\n  tap485 scan /dev/ttyUSB0 --protocol modbus --addresses 1-20 --save bus.toml")]
#[command(mut_arg("watch", |arg| arg.hide(true)))]
pub struct ScanArgs {
    #[arg(long = "protocol", value_name = "NAME", value_delimiter = ',', value_parser = parse_protocol)]
    #[arg(help = format!("Look only for this (repeatable): {}. The M5000 is the slow one: it allows one address a second", protocol_names().join(", ")))]
    pub protocols: Vec<Protocol>,
    /// Like 1-20 or 1,3,10-12 [default: all]
    #[arg(long, value_name = "LIST")]
    pub addresses: Option<String>,
    /// Try each of these baud rates, like 9600,19200, or `all`. The likeliest addresses come first at each
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub bauds: Vec<String>,
    /// Try each of these parities: none, even, odd, or `all`
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub parities: Vec<String>,
    #[arg(long, value_name = "TIME", value_parser = parse_span, help = timeout_help(scan_plan::DEFAULT_TIMEOUT))]
    pub timeout: Option<Duration>,
    /// Write what was found to a new bus file, even if interrupted
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// Print one JSON object a device
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub master: MasterArgs,
}

fn plan(args: &ScanArgs, line: Line) -> Result<ScanPlan> {
    let plan = ScanPlan {
        protocols: args.protocols.clone(),
        addresses: args.addresses.as_deref().map(parse_addresses).transpose().map_err(Error::msg)?,
        lines: lines_to_try(&args.bauds, &args.parities, line).map_err(Error::msg)?,
        timeout: args.master.timeout(args.timeout, scan_plan::DEFAULT_TIMEOUT)?,
    };
    plan.on_port(&PortName::parse(&args.master.name)?, line).map_err(Error::msg)
}

fn describe(Listed { device, guessed, line }: &Listed, port: &PortName, as_json: bool) -> Vec<u8> {
    let (protocol, line) = (carrier(port).unwrap_or(device.protocol), line.unwrap_or_default());
    let is_unidentified = protocol.is_modbus() && device.profile.registers.is_empty();
    if as_json {
        return json::line(&json!({
            "protocol": protocol.name(),
            "address": device.address,
            "station": device.station().to_string(),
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
    runner.start(AnyJob::Scan(Scanner::new(plan(&args, line)?)), &mut |_, _, _| {})?;

    let progress = JobProgress::bar();
    let ending = runner.run(
        args.master.duration,
        &mut |update, session, out| {
            if let Update::DeviceFound(listed) = update {
                progress.print(describe(listed, session.name(), args.json), out);
            }
        },
        &mut |runner| {
            let sending = &runner.session.sending;
            if let Some(scanner) = sending.scanner().filter(|scanner| !scanner.is_done()) {
                progress.set_extent((scanner.done, scanner.total));
                progress.show(|| format!("scanning: {}", scanner.progress()));
            }
            sending.is_long_job_done()
        },
    );
    drop(progress);
    let Some(AnyJob::Scan(scanner)) = runner.session.sending.stop_long_job() else { bail!("the scan was lost") };
    if let Some(path) = args.save.as_ref().filter(|_| !scanner.found.is_empty()) {
        bus_file::save(path, scanner.found[0].line.unwrap_or(line), &scanner.found, &setup.library.framings)?;
        say(format!("saved {} to {}", counted(scanner.found.len(), "device"), path.display()));
    }
    let ending = ending?;
    say(scanner.conclusion());
    if let Some(failure) = scanner.failure {
        say(&failure.text);
        return Ok(failure.status.into());
    }
    let is_empty_handed = scanner.found.is_empty() && ending == Ending::Done;
    Ok(runner.finish(&mut |_, _, _| {}).max(if is_empty_handed { Exit::BusSaidNo } else { Exit::Done }))
}
