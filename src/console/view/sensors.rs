//! A row for each device, or for each of its channels.

use super::canvas::{Canvas, fit, sparkline, width_of};
use crate::base::text::counted;
use crate::console::state::list::Window;
use crate::console::state::sensor_rows::SensorRow;
use crate::console::state::shared::State;
use crate::console::theme::Tone;

const STATE_WIDTH: usize = 18;

fn spark(SensorRow { recent, step, .. }: &SensorRow, width: usize) -> String {
    let shown = recent[recent.len().saturating_sub(width)..].iter().copied();
    let (low, high) =
        shown.clone().flatten().fold((f32::MAX, f32::MIN), |(low, high), value| (low.min(value), high.max(value)));
    // A flicker of the last digit must not look like a swing.
    let margin = ((step * 7.0 - (high - low)) / 2.0).max(0.0);
    format!("{:>width$}", sparkline(shown, (low - margin, high + margin)))
}

pub fn draw(state: &State, window: &mut Window, canvas: &mut Canvas) {
    let (keys, selected) = (state.sensor_keys(), state.selected_sensor_key());
    let cursor = keys.iter().position(|key| Some(*key) == selected).unwrap_or(0);
    let shown = window.show(cursor, canvas.height() - 1, keys.len());
    let devices = || keys.chunk_by(|a, b| a.station == b.station);
    let troubled =
        devices().filter(|rows| state.frozen.is_none() && state.sensor_table().is_in_trouble(rows[0])).count();
    let details = [
        (!keys.is_empty()).then(|| counted(devices().count(), "device")),
        (troubled > 0).then(|| format!("{troubled} in trouble")),
        (shown.len() < keys.len()).then(|| format!("rows {}-{} of {}", shown.start + 1, shown.end, keys.len())),
    ];
    canvas.title("Sensors", &details.into_iter().flatten().collect::<Vec<_>>().join(", "));
    if keys.is_empty() {
        let advice = if state.session().is_some() {
            "None heard yet. If the bus has no master, press T, then s to scan."
        } else {
            "No device is heard in this capture."
        };
        return canvas.paragraph(advice, Tone::Dim);
    }
    let rows: Vec<SensorRow> = keys[shown].iter().map(|key| state.sensor_row(*key)).collect();
    let widest = |text: fn(&SensorRow) -> &String, most: usize| {
        rows.iter().map(|row| width_of(text(row))).max().unwrap_or(0).min(most)
    };
    let (name_width, id_width) = (widest(|row| &row.name, canvas.width() / 6), widest(|row| &row.id, 24));
    let room =
        canvas.width().saturating_sub(1 + name_width + usize::from(name_width > 0) + id_width + 2 + 6 + STATE_WIDTH);
    let values_width = widest(|row| &row.values, room.saturating_sub(7).max(room.min(19))).max(room.min(19));
    let spark_width = (room - values_width).saturating_sub(1).min(24);
    for row in &rows {
        let (text, chart) = if row.is_stale { (Tone::Dim, Tone::Dim) } else { (Tone::Text, Tone::Chart) };
        let name = if name_width > 0 { fit(&row.name, name_width) + " " } else { String::new() };
        let spans = vec![
            (format!("{name}{}  ", fit(&row.id, id_width)), Tone::Text),
            (fit(&row.values, values_width) + " ", text),
            (spark(row, spark_width), chart),
            (format!(" {:>3}  ", row.age), text),
            row.state.clone(),
        ];
        let is_marked = canvas.is_focused || state.picked_sensor.is_some();
        canvas.item(spans, is_marked && Some(row.key) == selected);
    }
}
