//! A row for each device, and for each channel of a collector.

use std::time::Duration;

use super::canvas::{Canvas, fit, scroll, sparkline, width_of};
use crate::analysis::sensors::{Condition, Sensor};
use crate::analysis::series::Series;
use crate::base::text::counted;
use crate::base::text_buffer::TextBuffer;
use crate::base::time::Moment;
use crate::console::app::{App, SensorKey};
use crate::console::theme::Role;
use crate::device::Amount;
use crate::protocol::Protocol;

/// A device with no profile has no period of its own to go by.
const RAW_SHELF_LIFE: Duration = Duration::from_secs(10);
const STATE_WIDTH: usize = 18;

#[derive(Clone)]
pub struct SensorRow {
    key: SensorKey,
    name: String,
    id: String,
    values: String,
    recent: Vec<Option<f32>>,
    /// The smallest change that the device can report.
    step: f32,
    age: String,
    is_stale: bool,
    state: (String, Role),
}

/// Collectors come last, so that their channels do not push the other devices out of view.
pub fn sensor_keys(app: &App) -> Vec<SensorKey> {
    if let Some(frozen) = &app.frozen {
        return frozen.sensors.iter().map(|row| row.key).collect();
    }
    let mut keys = Vec::new();
    for (&station, sensor) in &app.shown().sensors.devices {
        match station.protocol == Protocol::M5000 && !sensor.series.is_empty() {
            true => keys.extend(sensor.series.iter().map(|series| (station, series.latest.channel))),
            false => keys.push((station, None)),
        }
    }
    keys
}

/// Coarser as it grows, so that a quiet bus costs the link next to nothing.
pub fn age_text(now: Option<Moment>, then: Option<Moment>) -> String {
    match now.zip(then).map(|(now, then)| now.since(then).as_secs()) {
        None => "-".into(),
        Some(seconds @ ..10) => format!("{seconds}s"),
        Some(seconds @ ..60) => format!("{}s", seconds / 5 * 5),
        Some(seconds @ ..3600) => format!("{}m", seconds / 60),
        Some(seconds @ ..172_800) => format!("{}h", seconds / 3600),
        Some(seconds) => format!("{}d", seconds / 86_400),
    }
}

fn series_of(sensor: &Sensor, channel: Option<u16>) -> impl Iterator<Item = &Series> + Clone {
    sensor.series.iter().filter(move |series| series.latest.channel == channel)
}

fn is_stale(sensor: &Sensor, channel: Option<u16>, now: Option<Moment>) -> bool {
    let is_old = now.zip(sensor.last_heard).is_some_and(|(now, heard)| now.since(heard) > RAW_SHELF_LIFE);
    let raw_is_stale = !sensor.registers.is_empty() && (is_old || matches!(sensor.condition, Condition::Unanswered(_)));
    if sensor.series.is_empty() { raw_is_stale } else { series_of(sensor, channel).all(|series| series.is_stale(now)) }
}

pub fn state(app: &App, (station, channel): SensorKey) -> (String, Role) {
    let Some(sensor) = app.shown().sensors.devices.get(&station) else { return (String::new(), Role::Text) };
    let alarms = sensor.display.map(|(status, _)| status.alarms).filter(|alarms| alarms.any());
    let latest = series_of(sensor, channel).next().map(|series| series.latest);
    match (sensor.condition, alarms) {
        (Condition::Unanswered(1), _) => ("no reply".into(), Role::Bad),
        (Condition::Unanswered(count), _) => (format!("no reply ×{count}"), Role::Bad),
        (Condition::Damaged, _) => ("damaged reply".into(), Role::Bad),
        (Condition::Exception(code), _) => (format!("exception {code:02X}"), Role::Warning),
        (Condition::Waiting, _) => ("not heard yet".into(), Role::Dim),
        _ if is_stale(sensor, channel, app.shown().now) => ("stale".into(), Role::Warning),
        (_, Some(alarms)) => (format!("ALARM {alarms}"), Role::Bad),
        _ if latest.is_some_and(|it| it.unverified) => ("unverified".into(), Role::Warning),
        _ if latest.is_some_and(|it| channel.is_some() && it.amount.value() == 85.0) => {
            ("power-on value?".into(), Role::Warning)
        }
        _ if app.registry().identity(station).guessed => ("ok, guessed".into(), Role::Good),
        _ => ("ok".into(), Role::Good),
    }
}

pub fn is_in_trouble(app: &App, key: SensorKey) -> bool {
    matches!(state(app, key).1, Role::Bad | Role::Warning)
}

pub fn row(app: &App, key @ (station, channel): SensorKey) -> SensorRow {
    const MOST_VALUES: usize = 12;
    let (model, empty) = (app.shown(), Sensor::default());
    let sensor = model.sensors.devices.get(&station).unwrap_or(&empty);
    let series: Vec<&Series> = series_of(sensor, channel).take(MOST_VALUES).collect();

    // Brackets mark a stale value where dim text cannot be seen.
    let value = |series: &&Series| {
        let text = TextBuffer::string(|out| series.latest.write_named(out));
        if series.is_stale(model.now) { format!("({text})") } else { text }
    };
    let is_stale = is_stale(sensor, channel, model.now);
    let raw = sensor
        .registers
        .iter()
        .take(MOST_VALUES)
        .map(|((_, number), seen)| format!("{number}={}", seen.value))
        .collect::<Vec<_>>()
        .join(" ");
    let raw = if is_stale { format!("({raw})") } else { raw };
    SensorRow {
        key,
        name: app.registry().named(station).and_then(|device| device.name.clone()).unwrap_or_default(),
        id: app.registry().label(station) + &channel.map(|channel| format!(" #{channel}")).unwrap_or_default(),
        values: if series.is_empty() {
            raw
        } else {
            series.iter().map(value).collect::<Vec<_>>().join(if is_stale { "" } else { "  " })
        },
        recent: series.first().map(|series| series.recent().collect()).unwrap_or_default(),
        step: match series.first().map(|series| series.latest.amount) {
            Some(Amount::Fixed(_, decimals)) => 0.1f32.powi(decimals.into()),
            Some(Amount::Whole(_)) => 1.0,
            _ => 0.0,
        },
        age: age_text(model.now, series.iter().map(|series| series.at).min().unwrap_or(sensor.last_heard)),
        is_stale,
        state: state(app, key),
    }
}

fn spark(SensorRow { recent, step, .. }: &SensorRow, width: usize) -> String {
    let shown = recent[recent.len().saturating_sub(width)..].iter().copied();
    let (low, high) =
        shown.clone().flatten().fold((f32::MAX, f32::MIN), |(low, high), value| (low.min(value), high.max(value)));
    // A flicker of the last digit must not look like a swing.
    let margin = ((step * 7.0 - (high - low)) / 2.0).max(0.0);
    format!("{:>width$}", sparkline(shown, (low - margin, high + margin)))
}

pub fn draw(app: &App, canvas: &mut Canvas) {
    let (keys, selected) = (sensor_keys(app), app.selected_sensor());
    let row_at = |index: usize| {
        app.frozen.as_ref().map_or_else(|| row(app, keys[index]), |frozen| frozen.sensors[index].clone())
    };
    let (height, cursor) = (canvas.height() - 1, keys.iter().position(|key| Some(*key) == selected).unwrap_or(0));
    let top = scroll(app.cursors.top_sensor.get(), cursor, height, keys.len());
    app.cursors.top_sensor.set(top);
    let shown = top..keys.len().min(top + height);
    let devices = || keys.chunk_by(|a, b| a.0 == b.0);
    let troubled = devices().filter(|rows| app.frozen.is_none() && is_in_trouble(app, rows[0])).count();
    let details = [
        (!keys.is_empty()).then(|| counted(devices().count(), "device")),
        (troubled > 0).then(|| format!("{troubled} in trouble")),
        (shown.len() < keys.len()).then(|| format!("rows {}-{} of {}", top + 1, shown.end, keys.len())),
    ];
    canvas.title("Sensors", &details.into_iter().flatten().collect::<Vec<_>>().join(", "));
    if keys.is_empty() {
        let advice = if app.session().is_some() {
            "None heard yet. If the bus has no master, press T, then s to scan."
        } else {
            "No device is heard in this capture."
        };
        return canvas.paragraph(advice, Role::Dim);
    }
    let rows: Vec<SensorRow> = shown.map(row_at).collect();
    let widest = |text: fn(&SensorRow) -> &String, most: usize| {
        rows.iter().map(|row| width_of(text(row))).max().unwrap_or(0).min(most)
    };
    let (name_width, id_width) = (widest(|row| &row.name, canvas.width() / 6), widest(|row| &row.id, 24));
    let room =
        canvas.width().saturating_sub(1 + name_width + usize::from(name_width > 0) + id_width + 2 + 6 + STATE_WIDTH);
    let values_width = widest(|row| &row.values, room.saturating_sub(7).max(room.min(19))).max(room.min(19));
    let spark_width = (room - values_width).saturating_sub(1).min(24);
    for row in &rows {
        let (text, chart) = if row.is_stale { (Role::Dim, Role::Dim) } else { (Role::Text, Role::Chart) };
        let name = if name_width > 0 { fit(&row.name, name_width) + " " } else { String::new() };
        let spans = vec![
            (format!("{name}{}  ", fit(&row.id, id_width)), Role::Text),
            (fit(&row.values, values_width) + " ", text),
            (spark(row, spark_width), chart),
            (format!(" {:>3}  ", row.age), text),
            row.state.clone(),
        ];
        let is_marked = canvas.is_focused || app.cursors.sensor.is_some();
        canvas.item(spans, is_marked && Some(row.key) == selected);
    }
}
