//! The selected frame: its bytes, and its fields, each lighting up the bytes it comes from.

use super::bus::tone_of;
use super::canvas::{Canvas, Spans, fit, plain};
use crate::base::text::{counted, written};
use crate::console::state::list::{List, scroll};
use crate::console::state::shared::State;
use crate::console::theme::Tone;
use crate::protocol::Field;

/// Brackets mark the field's bytes where colour cannot.
fn hex_line(bytes: &[u8], first: usize, field: Option<&Field>) -> Spans {
    let lit = field.map_or(0..0, |field| field.start..field.start + field.len);
    let mut spans: Spans = Vec::new();
    for at in first..=first + bytes.len() {
        let (is_lit, was_lit) = (lit.contains(&at) && at < first + bytes.len(), at > first && lit.contains(&(at - 1)));
        let gap = if is_lit && at == lit.start {
            "["
        } else if was_lit && at == lit.end {
            "]"
        } else {
            " "
        };
        spans.push((gap.into(), if is_lit && was_lit { Tone::Highlight } else { Tone::Key }));
        spans.extend(
            bytes
                .get(at - first)
                .map(|byte| (format!("{byte:02X}"), if is_lit { Tone::Highlight } else { Tone::Text })),
        );
    }
    spans
}

fn field_line(field: &Field, name_width: usize) -> Spans {
    let range = if field.len > 1 {
        format!("{}-{}", field.start, field.start + field.len - 1)
    } else {
        field.start.to_string()
    };
    let tone = if field.is_damage { Tone::Bad } else { Tone::Text };
    vec![
        (format!("{range:>7}  "), Tone::Dim),
        (format!("{}  {}", fit(&field.name.to_string(), name_width), field.text()), tone),
    ]
}

pub fn draw(state: &State, list: &mut List, canvas: &mut Canvas) {
    let Some(record) = state.selected_record() else {
        canvas.title("Frame", "");
        return canvas.paragraph("Select a frame with ↑ in the Bus pane; Enter opens its fields.", Tone::Dim);
    };
    let (frame, fields) = (&record.frame, record.fields());
    let mut detail = [record.station().map(|station| state.registry().label(station)), Some(frame.kind.name().into())]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(" ");
    detail += &format!(", {}", counted(frame.bytes.len(), "byte"));
    detail += &written(|out| record.write_latency(out));
    canvas.title("Frame", &detail);

    let has_list = canvas.height() > 3;
    let cursor = list.cursor(fields.len());
    let lit = if canvas.is_focused { fields.get(cursor) } else { fields.iter().find(|field| field.is_damage) };
    let per_line = (canvas.width().saturating_sub(1) / 3).clamp(1, 48);
    let lines = frame.bytes.len().div_ceil(per_line);
    let shown = lines.min((canvas.height() / 3).max(1));
    for line in (scroll(0, lit.map_or(0, |field| field.start / per_line), shown, lines)..lines).take(shown) {
        let first = line * per_line;
        canvas.line(hex_line(&frame.bytes[first..frame.bytes.len().min(first + per_line)], first, lit));
    }
    let doubt = if frame.is_sound() || fields.is_empty() || !has_list {
        ""
    } else {
        "; the fields are as received, and not to be trusted"
    };
    canvas.line(plain(format!(" {}{doubt}", record.summary()), tone_of(record)));
    let name_width = fields.iter().map(|field| field.name.to_string().len()).max().unwrap_or(0);
    let top = if canvas.is_focused { list.show(canvas.height(), fields.len()).start } else { 0 };
    for (index, field) in fields.iter().enumerate().skip(top).take(canvas.height()) {
        canvas.item(field_line(field, name_width), canvas.is_focused && index == cursor);
    }
}
