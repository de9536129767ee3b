//! Draws the console: one file a pane, and here, where each goes.

mod bus;
mod canvas;
mod command;
mod device;
mod footer;
mod frame;
mod header;
mod health;
mod help;
mod picker;
mod registers;
mod sensors;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

pub use health::{Target, health_target, step_health};
pub use help::help_len;
pub use sensors::{is_in_trouble, sensor_keys};

use super::app::{App, Overlay, Pane, Source};
use super::scrollback::RowId;
use super::theme::Role;
use crate::analysis::doctor::Diagnosis;
use crate::analysis::statistics::Totals;
use canvas::Canvas;

/// From this size on, the selected device and the bus's health have panes of their own.
const WIDE: (u16, u16) = (150, 34);
const FEWEST_ROWS_FOR_PANES: u16 = 13;

/// What the screen showed when it was frozen. Capturing goes on behind it.
pub struct Frozen {
    pub end: RowId,
    sensors: Vec<sensors::SensorRow>,
    diagnosis: Diagnosis,
    totals: Totals,
}

impl Frozen {
    pub fn of(app: &App) -> Self {
        let (model, sensors) = (app.shown(), sensor_keys(app).into_iter().map(|key| sensors::row(app, key)).collect());
        Self {
            end: model.scrollback.end(),
            sensors,
            diagnosis: model.diagnosis.clone(),
            totals: model.statistics.totals,
        }
    }
}

pub fn diagnosis(app: &App) -> &Diagnosis {
    app.frozen.as_ref().map_or(&app.shown().diagnosis, |frozen| &frozen.diagnosis)
}

/// Cuts up to `rows` off the top of `area`.
fn take_top(area: &mut Rect, rows: u16) -> Rect {
    let taken = Rect { height: rows.min(area.height), ..*area };
    (area.y, area.height) = (area.y + taken.height, area.height - taken.height);
    taken
}

fn halves(area: Rect, left_width: u16) -> (Rect, Rect) {
    (
        Rect { width: left_width, ..area },
        Rect { x: area.x + left_width + 1, width: area.width - left_width - 1, ..area },
    )
}

fn layout(app: &App, mut area: Rect) -> Vec<(Pane, Rect)> {
    let (focus, height) = (app.focus, area.height);
    let is_wide = area.width >= WIDE.0 && height >= WIDE.1;
    let has_place = matches!(focus, Pane::Sensors | Pane::Bus | Pane::Frame | Pane::Command)
        || (is_wide && focus != Pane::Registers);
    if app.is_zoomed || !has_place || height < FEWEST_ROWS_FOR_PANES {
        return vec![(focus, area)];
    }
    let command = command::height(app).min(height / 3 + 1);
    let frame = match (focus, app.cursors.row) {
        _ if is_wide => height / 4,
        (Pane::Frame, _) => (height - command) / 2,
        (Pane::Command, _) => {
            if height < 28 {
                0
            } else {
                3
            }
        }
        _ => (height / 7).max(3),
    };
    let shared = height - command - frame;
    let most = match focus {
        Pane::Sensors => shared * 2 / 3,
        Pane::Frame => shared / 2,
        _ => shared.div_ceil(2),
    };
    let wanted = sensor_keys(app).len().clamp(if is_wide { 14 } else { 1 }, 1000) as u16 + 1;
    let [sensors, bus, frame, command] =
        [wanted.min(most), shared - wanted.min(most), frame, command].map(|rows| take_top(&mut area, rows));
    if !is_wide {
        return vec![(Pane::Sensors, sensors), (Pane::Bus, bus), (Pane::Frame, frame), (Pane::Command, command)];
    }
    let ((sensors, device), (frame, health)) =
        (halves(sensors, sensors.width / 2 + 5), halves(frame, frame.width / 2 + 5));
    vec![
        (Pane::Sensors, sensors),
        (Pane::Device, device),
        (Pane::Bus, bus),
        (Pane::Frame, frame),
        (Pane::Health, health),
        (Pane::Command, command),
    ]
}

pub fn draw(app: &App, buffer: &mut Buffer) {
    let (theme, mut area) = (app.options.themes.current(), buffer.area);
    buffer.set_style(area, theme[Role::Text]);
    header::draw(app, &mut Canvas::new(buffer, take_top(&mut area, 1), theme));
    let footer = footer::lines(app, area.width.into());
    let body_height = area.height.saturating_sub(footer.len() as u16);
    let body = take_top(&mut area, body_height);
    footer::draw(app, footer, &mut Canvas::new(buffer, area, theme));
    match (&app.overlay, &app.source) {
        (Some(Overlay::Help(top)), _) => return help::draw(app, *top, &mut Canvas::new(buffer, body, theme)),
        (_, Source::Picker(ports)) if app.pasted.is_none() => {
            return picker::draw(app, ports, &mut Canvas::new(buffer, body, theme));
        }
        _ => {}
    }
    for (pane, area) in layout(app, body).into_iter().filter(|(_, area)| !area.is_empty()) {
        let canvas = &mut Canvas { is_focused: pane == app.focus, ..Canvas::new(buffer, area, theme) };
        if canvas.is_focused {
            app.cursors.page.set(canvas.height().saturating_sub(2));
        }
        match pane {
            Pane::Sensors => sensors::draw(app, canvas),
            Pane::Bus => bus::draw(app, canvas),
            Pane::Frame => frame::draw(app, canvas),
            Pane::Command => command::draw(app, canvas),
            Pane::Health => health::draw(app, canvas),
            Pane::Device => device::draw(app, canvas),
            Pane::Registers => registers::draw(app, canvas),
        }
    }
}
