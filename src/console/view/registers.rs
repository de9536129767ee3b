//! The registers seen of one Modbus device, and the selected one read as each type in each order.

use super::canvas::{Canvas, fit, plain};
use crate::analysis::sensors::Sensor;
use crate::console::state::list::List;
use crate::console::state::sensor_rows::SensorKey;
use crate::console::state::shared::State;
use crate::console::theme::Tone;
use crate::device::number::{NumberType, Order};
use crate::protocol::modbus::{Span, Table};

/// As vendors name them, with the profile's `word_order` and `byte_order`.
const ORDERS: [(&str, bool, bool); 4] = [
    ("ABCD big", false, false),
    ("CDAB word little", true, false),
    ("BADC byte little", false, true),
    ("DCBA both little", true, true),
];
const TYPE_ROWS: usize = 10;

fn draw_types(sensor: &Sensor, (table, start): (Table, u16), canvas: &mut Canvas) {
    let width = (canvas.width().saturating_sub(6) / ORDERS.len()).min(24);
    let cell = |text: String| fit(&text, width.saturating_sub(1)) + " ";
    canvas.is_focused = false;
    canvas.title(&format!("From {} {start}, as", table.name()), "");
    canvas.line(plain(format!("      {}", ORDERS.map(|(name, ..)| cell(name.into())).concat()), Tone::Title));
    for (name, kind) in NumberType::NAMED.into_iter().filter(|(_, kind)| *kind != NumberType::Bit) {
        let values = sensor.words(Span { table, start, count: kind.registers() }).map(|words| {
            let text = |(_, low_word_first, low_byte_first)| match (Order { low_word_first, low_byte_first })
                .decode(kind, &words)
            {
                amount if amount.to_string().len() >= width => format!("{:.6e}", amount.value()),
                amount => amount.to_string(),
            };
            (ORDERS.map(|order| cell(text(order))).concat(), Tone::Text)
        });
        canvas.line(vec![
            (format!(" {name}  "), Tone::Key),
            values.unwrap_or(("needs registers that have not been seen".into(), Tone::Dim)),
        ]);
    }
}

pub fn draw(state: &State, list: &mut List, canvas: &mut Canvas) {
    let Some((SensorKey { station, .. }, sensor)) = state.selected_sensor() else { return };
    let limit = if sensor.has_unlisted_registers() { "; only the first 512 seen are kept" } else { "" };
    canvas.title("Registers", &format!("{}, * has just changed{limit}", state.registry().label(station)));
    let cursor = list.cursor(sensor.registers.len());
    let Some(&selected) = sensor.registers.keys().nth(cursor) else {
        return canvas.paragraph(
            &format!("No registers seen yet. Read some with : modbus {} read-holding 0 10", station.address),
            Tone::Dim,
        );
    };
    let rows = canvas.height().saturating_sub(TYPE_ROWS + 1).max(3).min(sensor.registers.len());
    canvas.line(plain(" table    register          hex  unsigned  signed  changes", Tone::Title));
    for (index, ((table, number), seen)) in
        sensor.registers.iter().enumerate().skip(list.show(rows, sensor.registers.len()).start).take(rows)
    {
        let (mark, tone) = if seen.fresh_change > 0 { ("*", Tone::Warning) } else { ("", Tone::Text) };
        let (value, signed) = (seen.value, seen.value as i16);
        canvas.item(
            plain(
                format!(
                    "{:<8} {number:>5} 0x{number:04X}     {value:04X} {value:>9} {signed:>7} {:>8} {mark}",
                    table.name(),
                    seen.changes
                ),
                tone,
            ),
            index == cursor,
        );
    }
    if !selected.0.holds_bits() {
        draw_types(sensor, selected, canvas);
    }
}
