//! `tap485 sweep`.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Error, Result, bail};
use clap::Args;
use serde_json::json;

use crate::base::time::parse_span;
use crate::cli::args::bus::timeout_help;
use crate::cli::args::setup::Setup;
use crate::cli::output::json;
use crate::cli::progress::JobProgress;
use crate::cli::runner::{Ending, MasterArgs, Runner};
use crate::cli::terminal::{Exit, print, say};
use crate::master::jobs::job::Job;
use crate::master::jobs::sweeper::{self, RegisterRun, Sweeper, parse_range};
use crate::master::{AnyJob, DEFAULT_RETRIES, Tries};
use crate::protocol::modbus::Table;

/// Eight five-digit values and their register number fit in 80 columns.
const VALUES_IN_A_ROW: usize = 8;

#[derive(Args)]
#[command(after_help = "Example:\n  tap485 sweep /dev/ttyUSB0 1 --table input --range 0-399")]
#[command(mut_arg("watch", |arg| arg.hide(true)))]
pub struct SweepArgs {
    #[command(flatten)]
    pub master: MasterArgs,
    /// The Modbus device's address
    #[arg(help_heading = None)]
    pub address: String,
    /// holding, input, coils or discrete
    #[arg(long, value_name = "NAME", value_parser = Table::parse, default_value = "holding", help_heading = None)]
    pub table: Table,
    /// The zero-based registers to try
    #[arg(long, value_name = "FIRST-LAST", value_parser = parse_range, default_value = sweeper::DEFAULT_RANGE, help_heading = None)]
    pub range: RangeInclusive<u16>,
    #[arg(long, value_name = "TIME", value_parser = parse_span, help = timeout_help(sweeper::DEFAULT_TIMEOUT), help_heading = None)]
    pub timeout: Option<Duration>,
    /// How often to ask again for a register that gets no good reply
    #[arg(long, value_name = "N", default_value_t = DEFAULT_RETRIES, help_heading = None)]
    pub retries: u8,
    /// Print one JSON object an unbroken run of registers
    #[arg(long, help_heading = None)]
    pub json: bool,
}

fn describe(table: Table, run: &RegisterRun, as_json: bool) -> Vec<u8> {
    let RegisterRun { start, values } = run;
    if as_json {
        return json::line(&json!({ "table": table.name(), "start": start, "count": values.len(), "values": values }));
    }
    let mut text = format!("{} {}\n", table.name(), run.range_text());
    for (row, first) in values.chunks(VALUES_IN_A_ROW).zip((usize::from(*start)..).step_by(VALUES_IN_A_ROW)) {
        let row: String = row.iter().map(|value| format!(" {value:>6}")).collect();
        text += &format!("{first:>7}:{row}\n");
    }
    text.into()
}

pub fn run(args: SweepArgs) -> Result<Exit> {
    let setup = Setup::new(&args.master.bus)?;
    let address = sweeper::parse_device(&args.address, args.master.carrier()?).map_err(Error::msg)?;
    let tries = Tries { timeout: args.master.timeout(args.timeout, sweeper::DEFAULT_TIMEOUT)?, retries: args.retries };
    let mut runner = Runner::take_over(&args.master, &setup)?;
    runner.start(AnyJob::Sweep(Sweeper::new(address, args.table, args.range).with(tries)), &mut |_, _, _| {})?;

    let progress = JobProgress::bar();
    let ending = runner.run(args.master.duration, &mut |_, _, _| {}, &mut |runner| {
        let sending = &runner.session.sending;
        if let Some(sweeper) = sending.sweeper().filter(|sweeper| !sweeper.is_done()) {
            progress.set_extent(sweeper.extent());
            progress.show(|| format!("sweeping: {}", sweeper.progress()));
        }
        sending.is_long_job_done()
    });
    drop(progress);
    let Some(AnyJob::Sweep(sweeper)) = runner.session.sending.stop_long_job() else { bail!("the sweep was lost") };
    for run in &sweeper.runs {
        print(describe(sweeper.table, run, args.json))?;
    }
    say(sweeper.conclusion());
    let is_empty_handed = sweeper.runs.is_empty() && ending? == Ending::Done;
    let exit = match &sweeper.failure {
        Some(failure) => Exit::from(failure.status),
        None if is_empty_handed => Exit::BusSaidNo,
        None => Exit::Done,
    };
    Ok(exit.max(runner.finish(&mut |_, _, _| {})))
}
