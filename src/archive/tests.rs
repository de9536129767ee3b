//! The archive against a plain list of the same events.

use std::time::{Duration, Instant};

use fastrand::Rng;
use tempfile::TempDir;

use super::store::{Store, StoreLimits};
use super::{Archive, Heading, Lookup, Position, RowFilter, Selection, Wanted};
use crate::analysis::filter::Filter;
use crate::analysis::state::sensors::Sensors;
use crate::analysis::{Analyzer, Event, RecordId};
use crate::base::time::{Calendar, MICROS_PER_SECOND, Moment, Stamp};
use crate::capture::{Input, Note, NoteKind};
use crate::device::{Library, Registry};
use crate::link::{Chunk, Line};
use crate::protocol::shared::checksum::crc16;

/// 23:58 on some day, so that midnight falls within a run of 2,000 rounds.
const START: i64 = (20_000 * 86_400 + 23 * 3600 + 58 * 60) * MICROS_PER_SECOND;
const EXCHANGE: i64 = 100_000;
/// The exchanges in which device 2 does not answer.
const DROPOUT: std::ops::Range<i64> = 2500..2700;

fn with_crc(body: &[u8]) -> Vec<u8> {
    [body, &crc16(body)].concat()
}

fn registry(devices: &[&str]) -> Registry {
    let mut library = Library::default();
    Registry::new(&devices.iter().map(|text| library.device(text).unwrap()).collect::<Vec<_>>())
}

/// Two transmitters and a device with no profile, polled in turn. Device 4 is read once, at the start.
fn inputs(exchanges: i64) -> Vec<Input> {
    let mut random = Rng::with_seed(17);
    let mut inputs = Vec::new();
    for exchange in 0..exchanges {
        let stamp = |after: i64| Some(Stamp::new(START + exchange * EXCHANGE + after, Calendar::NoZone));
        let address = if exchange == 0 { 4 } else { 1 + (exchange % 3) as u8 };
        inputs.push(Input::Chunk(Chunk::heard(&with_crc(&[address, 3, 0, 0, 0, 2]), stamp(0))));
        let high_byte = if address == 3 { 0xF0 } else { 2 };
        let temperature = if exchange == 1200 { 255 } else { 100 + u8::from(random.u8(..) < 20) };
        let mut reply = with_crc(&[address, 3, 4, high_byte, 0, 0, temperature]);
        if exchange == 901 {
            reply[5] ^= 1;
        }
        if address != 2 || !DROPOUT.contains(&exchange) {
            inputs.push(Input::Chunk(Chunk::heard(&reply, stamp(30_000))));
        }
        if exchange == 1500 {
            let line = Line { baud: 19_200, ..Line::default() };
            let note_kinds = [NoteKind::Lost("unplugged".into()), NoteKind::GaveUp, NoteKind::Line(line)];
            inputs.extend(note_kinds.map(|kind| Input::Note(Note { time: stamp(50_000), kind })));
        }
    }
    inputs
}

struct Run {
    archive: Archive,
    events: Vec<Event>,
    registry: Registry,
    _folder: TempDir,
}

impl Run {
    /// Nearly everything goes to the disk, or with none is lost.
    fn new(inputs: Vec<Input>, has_disk: bool) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut store = Store::new(StoreLimits { memory: 6000, file: 4000 });
        if has_disk {
            store.use_folder(Some(folder.path().to_owned()));
        }
        let mut analyzer = Analyzer::new(Line::default(), registry(&["ts-com:1", "ts-com:2", "ts-com:4"]));
        let mut archive = Archive::in_store(Line::default(), &analyzer.registry, store);
        let mut events = Vec::new();
        for input in inputs.into_iter().map(Some).chain([None]) {
            let first = events.len();
            match input {
                Some(input) => analyzer.feed(input, &mut events),
                None => analyzer.finish(&mut events),
            }
            events[first..].iter().for_each(|event| archive.push(event.clone(), &analyzer.registry));
        }
        events.retain(|event| !matches!(event, Event::Note(Note { kind: NoteKind::Device(_), .. })));
        Self { archive, events, registry: analyzer.registry, _folder: folder }
    }

    fn usual() -> Self {
        Self::new(inputs(5000), true)
    }

    fn positions(&self, is_wanted: impl Fn(&Event) -> bool) -> Vec<Position> {
        (0..).zip(&self.events).filter(|(_, event)| is_wanted(event)).map(|(index, _)| Position(index)).collect()
    }

    fn select(&self, row_filter: RowFilter, is_folding: bool) -> Selection {
        let mut selection = Selection::new(row_filter, is_folding);
        while selection.work(&self.archive, None, Instant::now()) {}
        selection
    }

    fn rows(&self, selection: &Selection) -> Vec<Position> {
        selection.rows(&self.archive, Position(0), Heading::Forward).collect()
    }
}

fn filter(text: &str) -> RowFilter {
    RowFilter::Filter(text.to_owned(), Filter::parse(text, &Library::default()).unwrap().unwrap())
}

/// Everything about an event, without the whole profile behind each reading.
fn described(event: &Event) -> String {
    match event {
        Event::Record(it) => {
            format!("{:?}", (it.id, &it.frame, it.address, &it.answers, &it.follows_unanswered, it.summary()))
        }
        other => format!("{other:?}"),
    }
}

fn shown(sensors: &Sensors, now: Option<Moment>) -> Vec<String> {
    let mut lines = Vec::new();
    for (station, it) in &sensors.devices {
        lines.push(format!("{station} {:?}", (it.condition, it.has_answered, it.last_heard, &it.registers)));
        for series in &it.series {
            let recent: Vec<_> = series.recent().collect();
            let facts = (series.latest.amount, series.at, series.least, series.most, series.is_stale(now), recent);
            lines.push(format!("{} {facts:?}", series.latest.quantity));
        }
    }
    lines
}

fn is_pinned(event: &Event) -> bool {
    matches!(event, Event::Note(note) if !matches!(note.kind, NoteKind::GaveUp))
}

#[test]
fn every_event_comes_back_as_it_went_in() {
    let Run { archive, events, .. } = &Run::usual();
    assert_eq!((archive.reach(), archive.shortfall()), (Position(0)..Position(events.len() as u64), None));
    assert_eq!(archive.events(Position(0)).count(), events.len());
    for (index, (entry, event)) in archive.events(Position(0)).zip(events).enumerate() {
        assert_eq!(described(&entry), described(event));
        if let Some(record) = event.record() {
            assert_eq!(archive.position_of(record.id), Some(Position(index as u64)));
        }
    }
    assert!(archive.get(archive.reach().end).is_none() && archive.position_of(RecordId(u64::MAX)).is_none());
    assert_eq!([2000, 4000].map(|at| archive.line_at(Position(at)).baud), [9600, 19_200]);
}

#[test]
fn a_request_and_its_outcome_find_each_other_across_blocks() {
    let run = Run::usual();
    for outcome in run.positions(|event| event.request_id().is_some()) {
        let request = run.archive.request_of(outcome).unwrap();
        assert_eq!((request.next(), run.archive.outcome_of(request)), (outcome, Some(outcome)));
    }
}

#[test]
fn the_sensors_at_any_event_are_those_that_were_shown_then() {
    let run = Run::usual();
    let mut sensors = Sensors::new(&run.registry);
    for (index, event) in run.events.iter().enumerate() {
        sensors.observe(event, &run.registry);
        if [0, 3002, 3005, 4095, 4096, 4100, 5200, 8191, 8192, 8200, run.events.len() - 1].contains(&index) {
            let now = event.time().map(|time| time.at);
            assert_eq!(shown(&run.archive.sensors_at(Position(index as u64)), now), shown(&sensors, now), "{index}");
        }
    }
    assert_eq!(shown(run.archive.sensors(), None), shown(&sensors, None));
}

#[test]
fn a_guess_made_since_the_last_block_was_packed_has_its_history_too() {
    let mut analyzer = Analyzer::default();
    let mut archive = Archive::in_store(Line::default(), &analyzer.registry, Store::default());
    let mut events = Vec::new();
    inputs(20).into_iter().for_each(|input| analyzer.feed(input, &mut events));
    events.into_iter().for_each(|event| archive.push(event, &analyzer.registry));
    let latest = shown(archive.sensors(), None);
    assert!(latest.iter().any(|line| line.starts_with("temperature")));
    assert_eq!(shown(&archive.sensors_at(archive.reach().end), None), latest);
}

#[test]
fn a_chart_covers_the_whole_run_and_keeps_a_single_spike_and_the_gap() {
    let Run { archive, .. } = &Run::usual();
    let temperature = |device: usize| {
        let sensor = archive.sensors().devices.values().nth(device).unwrap();
        sensor.series.iter().find(|series| series.latest.quantity == "temperature").unwrap()
    };
    let series = temperature(0);
    assert!(series.points.len() <= 160 && series.points[0].offset() == Duration::ZERO);
    assert!(series.points.last().unwrap().offset() > Duration::from_secs(499));
    let spike = series.points.iter().find(|point| point.value == 25.5).unwrap();
    let request = archive.position_at(series.moment_of(*spike).unwrap() - Duration::from_millis(30)).unwrap();
    assert!(archive.frame_of(archive.outcome_of(request).unwrap()).unwrap().summary().contains("25.5 °C"));

    let gaps: Vec<_> = temperature(1).points.iter().filter(|it| it.after_gap).map(|it| it.offset().as_secs()).collect();
    assert!(gaps.len() == 3 && (269..290).contains(&gaps[2]), "{gaps:?}");
}

#[test]
fn a_selection_holds_what_the_filter_matches_in_both_directions() {
    let run = Run::usual();
    let stamp = |seconds: i64| START + seconds * MICROS_PER_SECOND;
    let within = |event: &Event, seconds: std::ops::Range<i64>| {
        (stamp(seconds.start)..stamp(seconds.end)).contains(&event.time().unwrap().wall)
    };
    type Keeps<'a> = &'a dyn Fn(&Event) -> bool;
    let cases: [(RowFilter, Keeps); 5] = [
        (RowFilter::Everything, &|_| true),
        (filter("errors"), &|event| event.is_error()),
        (filter("temperature > 20"), &|event| event.record().is_some_and(|it| it.summary().contains("25.5"))),
        (filter("time >= 23:59:50 and time < 00:00:10"), &|event| within(event, 110..130)),
        (filter("time >= 00:05"), &|event| within(event, 420..999)),
    ];
    for (row_filter, is_wanted) in cases {
        let selection = run.select(row_filter, false);
        let mut expected = run.positions(|it| if matches!(it, Event::Note(_)) { is_pinned(it) } else { is_wanted(it) });
        assert!(expected.len() > 2);
        assert_eq!((run.rows(&selection), selection.count(&run.archive)), (expected.clone(), expected.len() as u64));
        expected.reverse();
        assert!(selection.rows(&run.archive, Position(u64::MAX), Heading::Backward).eq(expected));
    }
}

#[test]
fn evidence_is_its_records_and_their_time_outs() {
    let run = Run::usual();
    let time_out = run.positions(|event| matches!(event, Event::Unanswered(_)))[0];
    let ids = vec![RecordId(3), run.archive.frame_of(time_out).unwrap().id];
    let rows = run.rows(&run.select(RowFilter::Evidence("dropout".into(), ids), false));
    let notes = run.positions(is_pinned);
    assert_eq!(rows, [Position(3), notes[0], notes[1], Position(time_out.0 - 1), time_out]);
}

#[test]
fn a_search_starts_where_the_user_is_and_says_where_it_has_not_been() {
    let run = Run::usual();
    let (archive, here) = (&run.archive, Position(5000));
    let mut selection = Selection::new(filter("modbus:2"), false);
    assert!(selection.work(archive, Some(here), Instant::now()));
    assert_eq!(selection.progress(archive), Some(10));
    assert!(matches!(selection.find(archive, here, Heading::Forward, Wanted::Row), Lookup::Found(_)));
    assert_eq!(selection.find(archive, Position(0), Heading::Forward, Wanted::Error), Lookup::NotYet);
    while selection.work(archive, Some(here), Instant::now()) {}

    let damaged = run.positions(Event::is_error)[0];
    assert_eq!(selection.find(archive, Position(0), Heading::Forward, Wanted::Error), Lookup::Found(damaged));
    assert_eq!(selection.find(archive, damaged, Heading::Backward, Wanted::Error), Lookup::Nothing);
    assert_eq!(selection.progress(archive), None);
}

#[test]
fn folding_accounts_for_every_exchange_whether_done_at_once_or_as_they_come() {
    let run = Run::usual();
    let folded = run.select(RowFilter::Everything, true);
    let rows = run.rows(&folded);
    let is_request = |row: &&Position| run.archive.outcome_of(**row).is_some();
    let exchanges: u32 = rows.iter().filter(is_request).map(|row| 1 + folded.repeats(&run.archive, *row)).sum();
    assert!(exchanges == 5000 && rows.len() < 2000, "{exchanges} in {}", rows.len());

    let mut archive = Archive::in_store(Line::default(), &run.registry, Store::default());
    let mut selection = Selection::new(RowFilter::Everything, true);
    for (index, event) in run.events.iter().enumerate() {
        archive.push(event.clone(), &run.registry);
        while index % 7 == 0 && selection.work(&archive, None, Instant::now()) {}
    }
    while selection.work(&archive, None, Instant::now()) {}
    assert!(selection.rows(&archive, Position(0), Heading::Forward).eq(rows));
}

#[test]
fn a_typed_time_finds_its_frame_on_either_side_of_midnight() {
    let Run { archive, .. } = &Run::usual();
    let clock_at = |text: &str| {
        let found = archive.find_time(&text.parse().unwrap());
        found.map(|position| archive.get(position).unwrap().time().unwrap().clock())
    };
    assert_eq!(clock_at("23:58"), Ok("23:58:00.000".into()));
    assert_eq!(clock_at("23:59:10.52"), Ok("23:59:10.530".into()));
    assert_eq!(clock_at("00:04"), Ok("00:04:00.000".into()));
    assert_eq!(clock_at("2024-10-05 00:04"), Ok("00:04:00.000".into()));
    for outside in ["23:57", "00:07", "2024-10-04 00:04"] {
        assert!(clock_at(outside).unwrap_err().contains("2024-10-04 23:58:00.000 to 2024-10-05 00:06:19.930"));
    }
}

#[test]
fn the_timeline_shows_whose_the_errors_are_and_leads_to_the_first() {
    let run = Run::usual();
    let timeline = run.archive.timeline();
    let errors = run.positions(Event::is_error);
    let bad_columns = |station| {
        let columns = timeline.columns(station, 50).into_iter().enumerate().filter(|(_, column)| column.errors > 0);
        columns.map(|(index, column)| (index, column.errors, column.target.unwrap())).collect::<Vec<_>>()
    };
    let stations: Vec<_> = timeline.stations().collect();
    assert_eq!(bad_columns(Some(stations[0])), []);
    assert_eq!(bad_columns(Some(stations[1])), [(9, 1, errors[0]), (25, 34, errors[2]), (26, 33, errors[36])]);
    assert_eq!(bad_columns(None).iter().map(|(_, count, _)| *count as usize).sum::<usize>(), errors.len());
    assert_eq!(timeline.column_of(Moment(START + DROPOUT.start * EXCHANGE), 50), Some(25));
    assert_eq!(timeline.columns(None, 50)[25].from.unwrap().clock(), "00:02:10.000");
}

#[test]
fn without_a_disk_only_the_reach_is_lost() {
    let run = Run::new(inputs(6000), false);
    let (archive, reach) = (&run.archive, run.archive.reach());
    assert!(reach.start > Position(0) && reach.end == Position(run.events.len() as u64));
    assert!(archive.shortfall().unwrap().contains("out of reach") && archive.get(Position(0)).is_none());
    assert!(archive.find_time(&"23:58".parse().unwrap()).unwrap_err().contains("out of reach"));
    assert_eq!(run.rows(&run.select(RowFilter::Everything, false)).first(), Some(&reach.start));
    assert_eq!(described(&archive.get(reach.start).unwrap()), described(&run.events[reach.start.0 as usize]));
    assert_eq!(archive.timeline().columns(None, 1)[0].errors as usize, run.positions(Event::is_error).len());
    assert!(archive.sensors_at(Position(reach.end.0 - 1)).devices.values().any(|sensor| !sensor.series.is_empty()));
}

#[test]
fn a_device_named_later_explains_its_earlier_replies_and_one_replaced_keeps_its_own() {
    let mut inputs = inputs(1500);
    let naming = |text| {
        let kind = NoteKind::Device(Library::default().device(text).unwrap());
        Input::Note(Note { time: None, kind })
    };
    inputs.insert(2000, naming("th-transmitter:3"));
    inputs.insert(0, naming("ts-com:3"));
    let run = Run::new(inputs, true);
    assert!(run.archive.events(Position(0)).map(|it| described(&it)).eq(run.events.iter().map(described)));

    let mut run = Run::new(self::inputs(3000), true);
    let summary = |run: &Run| run.archive.frame_of(Position(5)).unwrap().summary();
    assert!(!summary(&run).contains("°C"));
    run.archive.reread(&registry(&["ts-com:3"]));
    assert!(summary(&run).contains("°C (ts-com)"));
    while run.archive.work(Instant::now()) {}
    for sensors in [run.archive.sensors(), &run.archive.sensors_at(Position(4097))] {
        assert_eq!(sensors.devices.values().nth(2).unwrap().series.len(), 2);
    }
}
