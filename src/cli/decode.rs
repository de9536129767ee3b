//! `tap485 decode`, also `sniff`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::output::Printer;
use super::setup::Setup;
use super::source::SourceArgs;
use super::{Exit, print, say, source};
use crate::analysis::sensors::Sensors;
use crate::analysis::statistics::Totals;
use crate::analysis::{Event, Record};
use crate::base::places::check_creatable;
use crate::base::text::counted;
use crate::capture::Happening;
use crate::device::bus_file;
use crate::protocol::{Check, Kind, Station};

#[derive(Args)]
#[command(
    after_help = "Examples:\n  tap485 decode --hex '01 03 00 00 00 02 C4 0B'\n  tap485 sniff /dev/ttyUSB0 --record night.pcapng\n  tap485 decode night.pcapng --filter 'address 5 and errors'"
)]
pub struct DecodeArgs {
    /// Print one JSON object a record
    #[arg(long)]
    pub json: bool,
    /// Print one CSV row a record
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    /// Print only the records that match, like 'address 5 and errors'
    #[arg(long)]
    pub filter: Option<String>,
    /// At the end, write the devices overheard to a new bus file
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    #[command(flatten)]
    pub source: SourceArgs,
}

pub fn run(args: DecodeArgs) -> Result<Exit> {
    let setup = Setup::new(&args.source.bus)?;
    let text = args.filter.unwrap_or_default();
    let filter = setup.filter(&text)?;
    args.save.as_deref().map(check_creatable).transpose()?;
    let mut sensors = args.save.is_some().then(|| Sensors::new(&setup.registry()));
    let (mut printer, mut totals, mut line) = (Printer::new(args.json, args.csv), Totals::default(), setup.line);
    let mut checksum_doubts: BTreeMap<Station, (u64, u64)> = BTreeMap::new();
    let mut hidden_request: Option<Record> = None;
    let heard = source::read(&args.source, &setup, None, &mut |event, registry, out| {
        totals.observe(event);
        sensors.iter_mut().for_each(|sensors| sensors.observe(event, registry));
        match event {
            Event::Record(record) => {
                if let Some(station) = record.station().filter(|_| record.frame.is_sound_but_for_checksum()) {
                    let (replies, unread) = checksum_doubts.entry(station).or_default();
                    *replies += 1;
                    *unread += u64::from(record.frame.check == Check::Bad && record.readings.is_empty());
                }
                if filter.as_ref().is_none_or(|filter| filter.matches(record)) {
                    printer.record(record, out);
                } else if record.frame.kind == Kind::Request {
                    hidden_request = Some(record.clone());
                }
            }
            Event::Note(note) => line = if let Happening::Line(new) = note.happening { new } else { line },
            // That a request is an error shows only afterwards.
            Event::Unanswered(request) => {
                let matches = |hidden: &Record| {
                    hidden.id == request.id && filter.as_ref().is_some_and(|filter| filter.matches_unanswered(hidden))
                };
                hidden_request.take().filter(matches).inspect(|hidden| printer.record(hidden, out));
            }
        }
    })?;
    print(printer.ending())?;
    say(format!(
        "{}{}: {}",
        heard.name,
        heard.format.map(|format| format!(" ({format})")).unwrap_or_default(),
        totals.text()
    ));
    for (station, _) in checksum_doubts.iter().filter(|(_, (replies, unread))| *replies >= 3 && replies == unread) {
        say(format!("every reply of {station} fails its CRC. {}", station.protocol.rules().checksum_advice()));
    }
    if let Some((path, sensors)) = args.save.zip(sensors) {
        let devices = sensors.listing(&heard.registry);
        bus_file::save(&path, line, &devices)?;
        say(format!("saved {} to {}", counted(devices.len(), "device"), path.display()));
    }
    Ok(heard.exit)
}
