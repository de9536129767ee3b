//! The keys that look for a row.

use anyhow::{Context, Result};

use super::navigate::NO_FRAME;
use crate::analysis::Event;
use crate::capture::Happening;
use crate::console::state::app::App;
use crate::console::state::panes::Pane;
use crate::console::state::scrollback::RowFilter;
use crate::console::state::shared::State;
use crate::console::theme::Tone;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Forward,
    Backward,
}

fn is_error(event: &Event) -> bool {
    match event {
        Event::Record(record) => record.is_error(),
        Event::Unanswered(_) => true,
        Event::Note(note) => matches!(note.happening, Happening::Lost(_)),
    }
}

/// Each of `count` positions in turn, starting next to `from` and going round at the end.
fn round_from(from: usize, count: usize, direction: Direction) -> impl Iterator<Item = usize> {
    (1..=count).map(move |offset| match direction {
        Direction::Forward => (from + offset) % count,
        Direction::Backward => (from + count - offset) % count,
    })
}

fn jump_to_device_in_trouble(state: &mut State, direction: Direction) -> Result<()> {
    let (keys, selected) = (state.sensor_keys(), state.selected_sensor_key());
    let from = keys.iter().position(|key| Some(*key) == selected).unwrap_or(0);
    let found = round_from(from, keys.len(), direction).find(|&at| state.sensor_table().is_in_trouble(keys[at]));
    state.picked_sensor = Some(keys[found.context("No device is in trouble")?]);
    Ok(())
}

pub fn jump_to_error(app: &mut App, direction: Direction) -> Result<()> {
    let state = &mut app.state;
    if state.focus == Pane::Sensors {
        return jump_to_device_in_trouble(state, direction);
    }
    let (scrollback, count) = (&state.shown().scrollback, state.row_count());
    // From the live end, the error of interest is the latest.
    let (from, direction) =
        state.picked_row.and(state.row_position()).map_or((0, Direction::Backward), |from| (from, direction));
    let found = round_from(from, count, direction)
        .map(|at| scrollback.visible[at])
        .find(|&id| scrollback.get(id).is_some_and(|row| is_error(&row.event)))
        .context("No errors in the Bus pane")?;
    if state.focus != Pane::Frame {
        state.focus = Pane::Bus;
    }
    app.pick_row(Some(found));
    Ok(())
}

pub fn jump_to_other_half(app: &mut App) -> Result<()> {
    let state = &mut app.state;
    let (scrollback, row) = (&state.shown().scrollback, state.selected_row().context(NO_FRAME)?);
    let other = scrollback
        .request_of(row)
        .or_else(|| scrollback.outcome_of(row))
        .context("This frame has no request or reply in the scrollback")?;
    if scrollback.visible.binary_search(&other).is_err() {
        state.shown_mut().scrollback.show(RowFilter::Everything, false);
        state.tell(Tone::Warning, "The other half was hidden, so the filter and folding are off");
    }
    app.pick_row(Some(other));
    Ok(())
}
