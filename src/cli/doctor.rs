//! `tap485 doctor`.

use std::time::Duration;

use anyhow::Result;
use clap::Args;

use super::output::json;
use super::output::report::Report;
use super::setup::Setup;
use super::source::SourceArgs;
use super::{Exit, print, source};
use crate::analysis::Event;
use crate::analysis::doctor::{Doctor, Verdict};
use crate::analysis::statistics::Statistics;
use crate::capture::{Happening, Note};

#[derive(Args)]
#[command(after_help = "Example:\n  tap485 doctor /dev/ttyUSB0 --for 30s > report.txt")]
pub struct DoctorArgs {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

const LISTEN_FOR: Duration = Duration::from_secs(10);

pub fn run(args: DoctorArgs) -> Result<Exit> {
    let setup = Setup::new(&args.source.bus)?;
    let (mut doctor, mut statistics, mut began) =
        (Doctor::new(setup.line, false), Statistics::new(setup.line, false), None);
    let heard = source::read(&args.source, &setup, Some(LISTEN_FOR), &mut |event, _, _| {
        match event {
            Event::Record(record) => began = began.or(record.frame.time),
            // The report is about the settings last used, as the diagnosis is.
            Event::Note(Note { happening: Happening::Line(line), .. }) if *line != statistics.line => {
                (statistics, began) = (Statistics::new(*line, false), None);
            }
            _ => {}
        }
        doctor.observe(event);
        statistics.observe(event);
    })?;
    let mut diagnosis = doctor.overall();
    diagnosis.add_programs_side(&heard.remarks);
    let report = Report { diagnosis: &diagnosis, statistics: &statistics, heard: &heard, began };
    print(if args.json { json::line(&report.json()) } else { report.text().into() })?;
    Ok(heard.exit.max(if diagnosis.verdict == Verdict::Healthy { Exit::Done } else { Exit::BusSaidNo }))
}
