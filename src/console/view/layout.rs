//! Where each pane goes.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::canvas::{Canvas, take_top};
use super::{bus, command, device, footer, frame, header, health, help, picker, registers, sensors};
use crate::console::state::overlay::Overlay;
use crate::console::state::panes::{Pane, Panes};
use crate::console::state::shared::State;
use crate::console::state::source::Source;
use crate::console::theme::Tone;

/// From this size on, the selected device and the bus's health have panes of their own.
const WIDE: (u16, u16) = (150, 34);
const FEWEST_ROWS_FOR_PANES: u16 = 13;

fn halves(area: Rect, left_width: u16) -> (Rect, Rect) {
    (
        Rect { width: left_width, ..area },
        Rect { x: area.x + left_width + 1, width: area.width - left_width - 1, ..area },
    )
}

fn layout(state: &State, panes: &Panes, mut area: Rect) -> Vec<(Pane, Rect)> {
    let (focus, height) = (state.focus, area.height);
    let is_wide = area.width >= WIDE.0 && height >= WIDE.1;
    let has_place = matches!(focus, Pane::Sensors | Pane::Bus | Pane::Frame | Pane::Command)
        || (is_wide && focus != Pane::Registers);
    if state.is_zoomed || !has_place || height < FEWEST_ROWS_FOR_PANES {
        return vec![(focus, area)];
    }
    let command = command::height(state, &panes.editor).min(height / 3 + 1);
    let frame = match (focus, state.picked_row) {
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
    let wanted = state.sensor_keys().len().clamp(if is_wide { 14 } else { 1 }, 1000) as u16 + 1;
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

pub fn draw(state: &State, panes: &mut Panes, buffer: &mut Buffer) {
    let (theme, mut area) = (state.options.themes.current(), buffer.area);
    buffer.set_style(area, theme[Tone::Text]);
    header::draw(state, &mut Canvas::new(buffer, take_top(&mut area, 1), theme));
    let footer = footer::lines(state, area.width.into());
    let body_height = area.height.saturating_sub(footer.len() as u16);
    let body = take_top(&mut area, body_height);
    footer::draw(state, footer, &mut Canvas::new(buffer, area, theme));
    match (&state.overlay, &state.source) {
        (Some(Overlay::Help), _) => return help::draw(&mut panes.help, &mut Canvas::new(buffer, body, theme)),
        (_, Source::Picker(ports)) if state.pasted.is_none() => {
            return picker::draw(ports, &mut panes.picker, &mut Canvas::new(buffer, body, theme));
        }
        _ => {}
    }
    for (pane, area) in layout(state, panes, body).into_iter().filter(|(_, area)| !area.is_empty()) {
        let canvas = &mut Canvas { is_focused: pane == state.focus, ..Canvas::new(buffer, area, theme) };
        match pane {
            Pane::Sensors => sensors::draw(state, &mut panes.sensors, canvas),
            Pane::Bus => bus::draw(state, &mut panes.bus, canvas),
            Pane::Frame => frame::draw(state, &mut panes.frame, canvas),
            Pane::Command => command::draw(state, &panes.editor, canvas),
            Pane::Health => health::draw(state, &mut panes.health, canvas),
            Pane::Device => device::draw(state, &mut panes.device, canvas),
            Pane::Registers => registers::draw(state, &mut panes.registers, canvas),
        }
    }
}
