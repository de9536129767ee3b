//! All that one device reports, and a chart of one of its values.

use chrono::TimeDelta;
use ratatui::symbols::Marker;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Widget};

use super::canvas::{Canvas, fit, plain, width_of};
use crate::analysis::sensors::Sensor;
use crate::analysis::series::Series;
use crate::analysis::statistics::DeviceStatistics;
use crate::base::text::written;
use crate::base::time::{Moment, Stamp, span_text};
use crate::console::state::list::{List, scroll};
use crate::console::state::sensor_rows::{SensorKey, age_text};
use crate::console::state::shared::State;
use crate::console::theme::Tone;
use crate::device::{Amount, Profile};
use crate::protocol::measurement::{DeviceClock, SelfReport};

fn drift_text(clock: DeviceClock, heard: Option<Stamp>) -> String {
    let (DeviceClock::Reads(clock), Some(ours)) = (clock, heard.and_then(Stamp::local)) else {
        return "drift unknown".into();
    };
    let drift = clock - ours;
    match drift.abs().to_std() {
        // The display counts whole seconds.
        Ok(size) if drift.abs() >= TimeDelta::seconds(2) => {
            format!("drift: {} {} this computer", span_text(size), if clock > ours { "ahead of" } else { "behind" })
        }
        _ => "drift under 2 s".into(),
    }
}

fn reported_facts(report: &SelfReport, heard: Option<Stamp>) -> Vec<(&'static str, String)> {
    let clock = report.clock.map(|clock| ("Clock", format!("{clock}, {}", drift_text(clock, heard))));
    clock.into_iter().chain(report.facts.iter().cloned()).collect()
}

/// The settings that have been overheard.
fn settings(profile: &Profile, sensor: &Sensor) -> Vec<String> {
    let setting = |register: &crate::device::Register| {
        let words = sensor.words(register.span)?;
        Some(format!("{} {}", register.name, register.text(register.decode(&words))))
    };
    profile.registers.iter().filter(|register| !register.is_measurement).filter_map(setting).collect()
}

/// `value` with as many decimals as the series has.
fn like(series: &Series, value: f64) -> String {
    match series.latest.amount {
        Amount::Fixed(_, decimals) => Amount::Fixed(value, decimals),
        Amount::Whole(_) => Amount::Fixed(value, 0),
        _ => Amount::Float(format!("{value:.5e}").parse().unwrap_or(value)),
    }
    .to_string()
}

fn draw_chart(series: &Series, now: Option<Moment>, is_ascii: bool, canvas: &mut Canvas) {
    let (Some(first), Some(last), true) =
        (series.points.first(), series.points.last(), canvas.width() >= 24 && canvas.height() >= 5)
    else {
        return;
    };
    let (start, end) = (
        first.offset(),
        now.zip(series.began).map_or(last.offset(), |(now, began)| now.since(began)).max(last.offset()),
    );
    let (low, high) = series
        .points
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), point| (low.min(point.value.into()), high.max(point.value.into())));
    let (low, high) = if high > low { (low, high) } else { (low - 1.0, high + 1.0) };
    if !(high - low).is_normal() {
        return;
    }
    // Each unbroken run is a line of its own, so that gaps are gaps.
    let runs = series.points.chunk_by(|_, next| !next.after_gap);
    let runs: Vec<Vec<(f64, f64)>> =
        runs.map(|run| run.iter().map(|point| (point.offset().as_secs_f64(), point.value.into())).collect()).collect();
    let (theme, marker) = (canvas.theme, if is_ascii { Marker::Dot } else { Marker::Braille });
    let lines = runs
        .iter()
        .map(|run| Dataset::default().data(run).marker(marker).graph_type(GraphType::Line).style(theme[Tone::Chart]));
    let span = end.saturating_sub(start);
    let times = match series.began {
        Some(_) => [format!("-{}", span_text(span)), format!("-{}", span_text(span / 2)), "now".into()],
        None => ["first".into(), String::new(), "last".into()],
    };
    Chart::new(lines.collect())
        .style(theme[Tone::Text])
        .x_axis(
            Axis::default()
                .bounds([start.as_secs_f64(), end.as_secs_f64().max(start.as_secs_f64() + 0.1)])
                .labels(times)
                .style(theme[Tone::Dim]),
        )
        .y_axis(
            Axis::default()
                .bounds([low, high])
                .labels([low, low.midpoint(high), high].map(|value| like(series, value)))
                .style(theme[Tone::Dim]),
        )
        .render(canvas.area, canvas.buffer);
}

pub fn draw(state: &State, list: &mut List, canvas: &mut Canvas) {
    let model = state.shown();
    let Some((key @ SensorKey { station, channel }, sensor)) = state.selected_sensor() else {
        canvas.title("Device", "");
        return canvas.paragraph("The device selected in the Sensors pane is charted here.", Tone::Dim);
    };
    let (identity, name) =
        (state.registry().identity(station), state.registry().named(station).and_then(|device| device.name.clone()));
    canvas.title(
        "Device",
        &[name, Some(state.registry().label(station))].into_iter().flatten().collect::<Vec<_>>().join(" "),
    );
    let (condition, tone) = state.sensor_table().state(key);
    let guess = if identity.guessed { " (a guess; n names it)" } else { "" };
    canvas.line(vec![
        (format!(" {condition}"), tone),
        (format!("; {}{guess}", identity.profile.description), Tone::Text),
    ]);

    let mut facts =
        sensor.self_report.as_ref().map(|(report, heard)| reported_facts(report, *heard)).unwrap_or_default();
    facts.extend(
        Some(settings(identity.profile, sensor)).filter(|it| !it.is_empty()).map(|it| ("Set to", it.join(", "))),
    );
    facts
        .iter()
        .for_each(|(label, text)| canvas.line(vec![(format!(" {label:<7}"), Tone::Dim), (text.clone(), Tone::Text)]));
    if let Some(statistics) = model.statistics.devices.get(&station).filter(|_| canvas.is_focused) {
        canvas.line(plain(format!(" {}", DeviceStatistics::HEADING), Tone::Dim));
        canvas.line(plain(format!(" {}", statistics.row()), Tone::Text));
    }

    let of_channel = sensor.series.iter().position(|series| series.latest.channel == channel).unwrap_or(0);
    let cursor = if canvas.is_focused { list.cursor(sensor.series.len()) } else { of_channel };
    let label = |series: &Series| {
        series.latest.quantity.to_owned()
            + &series.latest.channel.map(|channel| format!(" #{channel}")).unwrap_or_default()
    };
    let (rows, label_width) =
        ((canvas.height() / 4).max(2), sensor.series.iter().map(|series| width_of(&label(series))).max().unwrap_or(0));
    let count = sensor.series.len();
    let top = if canvas.is_focused { list.show(rows, count).start } else { scroll(0, cursor, rows, count) };
    for (index, series) in sensor.series.iter().enumerate().skip(top).take(rows) {
        let (value, is_stale) = (written(|out| series.latest.write(out)), series.is_stale(model.now));
        let (least, most, age) =
            (like(series, series.least), like(series, series.most), age_text(model.now, series.at));
        let text = format!(
            "{}  {}  min {least}  max {most}  age {age}{}",
            fit(&label(series), label_width),
            fit(&value, width_of(&value).max(10)),
            if is_stale { ", stale" } else { "" }
        );
        canvas.item(plain(text, if is_stale { Tone::Dim } else { Tone::Text }), index == cursor);
    }
    match sensor.series.get(cursor) {
        Some(series) => draw_chart(series, model.now, state.options.is_ascii, canvas),
        None if station.protocol.is_modbus() => {
            canvas.paragraph("No measurements yet. x shows the raw registers; n gives the device a profile.", Tone::Dim)
        }
        None => canvas.paragraph("No measurements yet. Enter shows its frames.", Tone::Dim),
    }
}
