//! The keys that look for a row, anywhere in the source, and the work that goes on between keys.

use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result, bail};

use super::navigate::NO_FRAME;
use crate::analysis::filter::ClockTime;
use crate::archive::{Heading, Lookup, Position, Selection, Wanted};
use crate::base::time::millis;
use crate::console::state::app::App;
use crate::console::state::frozen::AtFrame;
use crate::console::state::list::next_round;
use crate::console::state::seek::Seek;
use crate::console::state::shared::State;
use crate::console::theme::Tone;

/// How long a search holds up the keys and the port at a time.
const SLICE: Duration = millis(20);

pub fn jump_to_device_in_trouble(state: &mut State, direction: Heading) -> Result<()> {
    let (table, selected) = (state.sensor_table(), state.selected_sensor_key());
    let keys = table.keys();
    let from = keys.iter().position(|key| Some(*key) == selected).unwrap_or(0);
    let found = next_round(from, keys.len(), direction, |at| table.is_in_trouble(keys[at]));
    state.picked_sensor = Some(keys[found.context("No device is in trouble")?]);
    Ok(())
}

pub fn seek_error(state: &mut State, direction: Heading) {
    let (from, direction) = match (state.picked_row.and(state.selected_row()), direction) {
        // From the live end, the error of interest is the latest.
        (None, _) => (state.end(), Heading::Backward),
        (Some(row), Heading::Forward) => (row.next(), direction),
        (Some(row), Heading::Backward) => (row, direction),
    };
    state.seek = Some(Seek::Error { from, direction, may_wrap: true });
}

pub fn seek_time(state: &mut State, text: &str) -> Result<()> {
    let time: ClockTime = text.parse().map_err(Error::msg)?;
    if !state.source.is_loading() {
        // Refused here, a time outside the capture stays at the prompt to be corrected.
        state.shown().archive.find_time(&time).map_err(Error::msg)?;
    }
    state.seek = Some(Seek::Time(time));
    Ok(())
}

/// The nearest error among the rows, or the nearest frame before an outage.
fn find_error(state: &State, from: Position, direction: Heading) -> Lookup {
    let model = state.shown();
    let error = match model.selection.find(&model.archive, from, direction, Wanted::Error) {
        Lookup::NotYet => return Lookup::NotYet,
        Lookup::Found(row) => Some(row),
        Lookup::Nothing => None,
    };
    let outages = model.outages().filter_map(|outage| model.archive.position_of(outage.first));
    let stops = outages.filter(|row| model.selection.contains(&model.archive, *row)).chain(error);
    let stops = stops.filter(|row| *row < state.end());
    let nearest = match direction {
        Heading::Forward => stops.filter(|row| *row >= from).min(),
        Heading::Backward => stops.filter(|row| *row < from).max(),
    };
    nearest.map_or(Lookup::Nothing, Lookup::Found)
}

/// Makes the jump that is waiting if it can be made by now, or else leaves it waiting.
fn try_seek(app: &mut App, seek: Seek) -> Result<()> {
    let state = &mut app.state;
    let (model, is_loading) = (state.shown(), state.source.is_loading() && state.pasted.is_none());
    let start = model.archive.reach().start;
    let lookup = match &seek {
        Seek::FirstRow => model.selection.find(&model.archive, start, Heading::Forward, Wanted::Row),
        Seek::Error { from, direction, .. } => find_error(state, *from, *direction),
        Seek::Time(time) => match model.archive.find_time(time) {
            Ok(row) => Lookup::Found(row),
            Err(_) if is_loading => Lookup::NotYet,
            Err(reason) => bail!(reason),
        },
    };
    match (lookup, seek) {
        (Lookup::Found(row), _) => app.jump_to(row),
        (Lookup::NotYet, seek) => state.seek = Some(seek),
        (Lookup::Nothing, Seek::Error { direction: Heading::Backward, may_wrap: true, .. }) => {
            state.seek = Some(Seek::Error { from: state.end(), direction: Heading::Backward, may_wrap: false });
        }
        // There is nothing behind, so the next error of a file that is still being read lies ahead.
        (Lookup::Nothing, Seek::Error { direction: Heading::Backward, from, .. }) if is_loading => {
            state.seek = Some(Seek::Error { from, direction: Heading::Forward, may_wrap: true });
        }
        (Lookup::Nothing, seek) if is_loading => state.seek = Some(seek),
        (Lookup::Nothing, Seek::Error { direction, may_wrap: true, .. }) => {
            state.seek = Some(Seek::Error { from: start, direction, may_wrap: false });
        }
        (Lookup::Nothing, Seek::Error { .. }) => {
            let shortfall = model.archive.shortfall().map(|shortfall| format!(". {shortfall}"));
            bail!("No errors in the Bus pane{}", shortfall.unwrap_or_default());
        }
        (Lookup::Nothing, _) => {}
    }
    Ok(())
}

/// Searches for a moment, and then makes any jump that was waiting for it. True while there is more to do.
pub fn work(app: &mut App) -> bool {
    let state = &mut app.state;
    let near = match state.seek {
        Some(Seek::FirstRow) => Some(Position::default()),
        Some(Seek::Error { from, .. }) => Some(from),
        Some(Seek::Time(_)) | None => state.picked_row.or(state.frozen.as_ref().map(|frozen| frozen.end)),
    };
    let (model, deadline) = (state.shown_mut(), Instant::now() + SLICE);
    let has_more = model.selection.work(&model.archive, near, deadline) | model.archive.work(deadline);
    // A search for an error can change its course twice before it has to wait.
    for _ in 0..3 {
        if let Some(seek) = app.state.seek.take()
            && let Err(error) = try_seek(app, seek)
        {
            app.state.tell(Tone::Bad, format!("{error:#}"));
        }
    }
    let state = &mut app.state;
    state.at_frame = state.picked_row.and(state.selected_row()).map(|row| AtFrame::of(state.shown(), row));
    has_more
}

/// Jumps to `row`, turning off whatever hides it.
pub fn reveal(app: &mut App, row: Position) -> Result<()> {
    let model = app.state.shown_mut();
    if row < model.archive.reach().start {
        bail!(model.archive.shortfall().unwrap_or_default());
    }
    if !model.selection.contains(&model.archive, row) {
        model.selection = Selection::default();
        app.state.tell(Tone::Warning, "That row was hidden, so the filter and folding are off");
    }
    app.state.frozen.take_if(|frozen| row >= frozen.end);
    app.jump_to(row);
    Ok(())
}

pub fn jump_to_other_half(app: &mut App) -> Result<()> {
    let (archive, row) = (&app.state.shown().archive, app.state.selected_row().context(NO_FRAME)?);
    let other = archive.request_of(row).or_else(|| archive.outcome_of(row));
    let top = app.panes.bus.top;
    reveal(app, other.context("This frame has no request or reply that was heard")?)?;
    // The other half is a row or two away, so the pane need not move.
    app.panes.bus.top = top;
    Ok(())
}
