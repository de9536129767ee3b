//! The registers seen of one Modbus device, and the selected one read as each type in each order.

use super::canvas::{Canvas, fit, plain, scroll};
use crate::analysis::sensors::Sensor;
use crate::console::app::App;
use crate::console::theme::Role;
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
    canvas.line(plain(format!("      {}", ORDERS.map(|(name, ..)| cell(name.into())).concat()), Role::Title));
    for (name, kind) in NumberType::NAMED.into_iter().filter(|(_, kind)| *kind != NumberType::Bit) {
        let values = sensor.words(Span { table, start, count: kind.registers() }).map(|words| {
            let text = |(_, low_word_first, low_byte_first)| match (Order { low_word_first, low_byte_first })
                .decode(kind, &words)
            {
                amount if amount.to_string().len() >= width => format!("{:.6e}", amount.value()),
                amount => amount.to_string(),
            };
            (ORDERS.map(|order| cell(text(order))).concat(), Role::Text)
        });
        canvas.line(vec![
            (format!(" {name}  "), Role::Key),
            values.unwrap_or(("needs registers that have not been seen".into(), Role::Dim)),
        ]);
    }
}

pub fn draw(app: &App, canvas: &mut Canvas) {
    let Some((station, sensor)) =
        app.selected_sensor().and_then(|(station, _)| Some((station, app.shown().sensors.devices.get(&station)?)))
    else {
        return;
    };
    let limit = if sensor.has_unlisted_registers() { "; only the first 512 seen are kept" } else { "" };
    canvas.title("Registers", &format!("{}, * has just changed{limit}", app.registry().label(station)));
    let cursor = app.cursors.register.min(sensor.registers.len().saturating_sub(1));
    let Some(&selected) = sensor.registers.keys().nth(cursor) else {
        return canvas.paragraph(
            &format!("No registers seen yet. Read some with : modbus {} read-holding 0 10", station.address),
            Role::Dim,
        );
    };
    let rows = canvas.height().saturating_sub(TYPE_ROWS + 1).max(3).min(sensor.registers.len());
    app.cursors.page.set(rows);
    canvas.line(plain(" table    register          hex  unsigned  signed  changes", Role::Title));
    for (index, ((table, number), seen)) in
        sensor.registers.iter().enumerate().skip(scroll(0, cursor, rows, sensor.registers.len())).take(rows)
    {
        let (mark, role) = if seen.fresh_change > 0 { ("*", Role::Warning) } else { ("", Role::Text) };
        let (value, signed) = (seen.value, seen.value as i16);
        canvas.item(
            plain(
                format!(
                    "{:<8} {number:>5} 0x{number:04X}     {value:04X} {value:>9} {signed:>7} {:>8} {mark}",
                    table.name(),
                    seen.changes
                ),
                role,
            ),
            index == cursor,
        );
    }
    if !selected.0.holds_bits() {
        draw_types(sensor, selected, canvas);
    }
}
