//! The keys that change only what is shown.

use anyhow::{Context, Result, ensure};
use crossterm::clipboard::CopyToClipboard;

use crate::analysis::filter::Filter;
use crate::base::text::{counted, hex};
use crate::command::compose;
use crate::console::state::app::App;
use crate::console::state::frozen::Frozen;
use crate::console::state::list::{List, Move};
use crate::console::state::panes::Pane;
use crate::console::state::scrollback::RowFilter;
use crate::console::state::sensor_rows::SensorKey;
use crate::console::state::shared::{HealthItem, State};
use crate::console::theme::Tone;
use crate::protocol::Station;

const TAB_ORDER: [Pane; 5] = [Pane::Sensors, Pane::Bus, Pane::Frame, Pane::Command, Pane::Health];
pub const NO_FRAME: &str = "No frame is selected; pick one in the Bus pane";
pub const NO_DEVICE: &str = "No device is selected; pick one in the Sensors pane";

fn move_focus(state: &mut State, steps: usize) {
    let place = TAB_ORDER.iter().position(|pane| *pane == state.focus).unwrap_or(0);
    state.focus = TAB_ORDER[(place + steps) % TAB_ORDER.len()];
}

pub fn next_pane(state: &mut State) {
    move_focus(state, 1);
}

pub fn previous_pane(state: &mut State) {
    move_focus(state, TAB_ORDER.len() - 1);
}

fn narrow(state: &mut State, row_filter: RowFilter) {
    let scrollback = &mut state.shown_mut().scrollback;
    scrollback.show(row_filter, scrollback.is_folding());
}

pub fn filter(state: &mut State, text: &str) -> Result<()> {
    let filter = Filter::parse(text, &state.options.library)?;
    narrow(state, filter.map_or(RowFilter::Everything, |filter| RowFilter::Filter(text.to_owned(), filter)));
    state.focus = Pane::Bus;
    Ok(())
}

fn follow(app: &mut App, station: Station) -> Result<()> {
    let row = app.state.picked_row.filter(|_| matches!(app.state.focus, Pane::Bus | Pane::Frame));
    app.pick_row(row);
    filter(&mut app.state, &station.to_string())
}

pub fn follow_selected(app: &mut App) -> Result<()> {
    follow(app, app.state.selected_station().context(NO_DEVICE)?)
}

fn step_bus(app: &mut App, step: Move) {
    let state = &app.state;
    let position = state.row_position().unwrap_or(0);
    let target = step.apply(position, state.row_count(), app.panes.bus.page);
    // Going on from the last row is following again.
    let follows = step == Move::Last || (target == position && matches!(step, Move::Down | Move::PageDown));
    app.pick_row(state.shown().scrollback.visible.get(target).copied().filter(|_| !follows));
}

pub fn step(app: &mut App, step: Move) {
    let (state, panes) = (&mut app.state, &mut app.panes);
    let sensor = state.selected_sensor().map(|(_, sensor)| sensor);
    match state.focus {
        Pane::Sensors => {
            let (keys, selected) = (state.sensor_keys(), state.selected_sensor_key());
            let position = keys.iter().position(|key| Some(*key) == selected).unwrap_or(0);
            state.picked_sensor = keys.get(step.apply(position, keys.len(), panes.sensors.page())).copied();
        }
        Pane::Bus => step_bus(app, step),
        Pane::Frame => {
            hold_frame(state);
            panes.frame.step(step, state.selected_record().map_or(0, |record| record.fields().len()));
        }
        Pane::Health => panes.health.step(step, state.health_items().len()),
        Pane::Device => panes.device.step(step, sensor.map_or(0, |sensor| sensor.series.len())),
        Pane::Registers => panes.registers.step(step, sensor.map_or(0, |sensor| sensor.registers.len())),
        Pane::Command if step == Move::Up => panes.editor.up(),
        Pane::Command => panes.editor.down(),
    }
}

/// A frame cannot be read field by field while newer ones keep replacing it.
fn hold_frame(state: &mut State) {
    state.picked_row = state.selected_row();
}

/// Opens the Device pane, or Registers for a device that has nothing else to show.
fn open_device(app: &mut App) -> Result<()> {
    let state = &mut app.state;
    let station = state.selected_station().context(NO_DEVICE)?;
    let sensor = state.shown().sensors.devices.get(&station).context("Nothing has been heard from this device yet")?;
    let channel = state.selected_sensor_key().filter(|key| key.station == station).and_then(|key| key.channel);
    let quantity = sensor.series.iter().position(|series| series.latest.channel == channel).unwrap_or(0);
    state.focus = if sensor.series.is_empty() && !sensor.registers.is_empty() { Pane::Registers } else { Pane::Device };
    state.picked_sensor = Some(SensorKey { station, channel });
    (app.panes.device, app.panes.registers) = (List::at(quantity), List::default());
    Ok(())
}

pub fn open_registers(app: &mut App) -> Result<()> {
    let station = app.state.selected_station().context(NO_DEVICE)?;
    ensure!(station.protocol.is_modbus(), "Only Modbus devices have registers");
    open_device(app)?;
    app.state.focus = Pane::Registers;
    Ok(())
}

fn open_health_item(app: &mut App) -> Result<()> {
    let items = app.state.health_items();
    match items.get(app.panes.health.cursor(items.len())) {
        Some(HealthItem::Device(station)) => follow(app, *station)?,
        Some(HealthItem::Finding(index)) => {
            let finding = &app.state.diagnosis().findings[*index];
            let evidence = RowFilter::Evidence(finding.fault.name(), finding.records.clone());
            narrow(&mut app.state, evidence);
            app.pick_row(None);
            app.state.focus = Pane::Bus;
        }
        None => {}
    }
    Ok(())
}

pub fn open_selection(app: &mut App) -> Result<()> {
    match app.state.focus {
        Pane::Sensors => open_device(app)?,
        Pane::Device => follow_selected(app)?,
        Pane::Health => open_health_item(app)?,
        Pane::Bus => {
            hold_frame(&mut app.state);
            app.state.focus = Pane::Frame;
        }
        Pane::Frame | Pane::Command | Pane::Registers => {}
    }
    Ok(())
}

/// Undoes one thing at a time, the most recent kind first.
pub fn back(app: &mut App) {
    let state = &mut app.state;
    match state.focus {
        Pane::Device | Pane::Registers => state.focus = Pane::Sensors,
        Pane::Frame | Pane::Command | Pane::Health => state.focus = Pane::Bus,
        _ if state.is_zoomed => state.is_zoomed = false,
        _ if state.frozen.is_some() => state.frozen = None,
        _ if !matches!(state.shown().scrollback.row_filter(), RowFilter::Everything) => {
            narrow(state, RowFilter::Everything)
        }
        _ if state.pasted.is_some() => {
            state.pasted = None;
            app.reset_cursors();
        }
        _ => app.pick_row(None),
    }
}

pub fn toggle_freeze(state: &mut State) {
    if state.frozen.take().is_none() {
        state.frozen = Some(Frozen::of(state.shown(), state.registry()));
    }
}

pub fn toggle_folding(state: &mut State) {
    let scrollback = &mut state.shown_mut().scrollback;
    scrollback.show(scrollback.row_filter().clone(), !scrollback.is_folding());
}

pub fn copy_to_clipboard(app: &mut App) -> Result<()> {
    let bytes = app.state.selected_record().context(NO_FRAME)?.frame.bytes.clone();
    crossterm::queue!(app.for_terminal, CopyToClipboard::to_clipboard_from(hex(&bytes)))?;
    let size = counted(bytes.len(), "byte");
    app.state.tell(Tone::Good, format!("Copied {size} to your clipboard, if your terminal allows that (OSC 52)"));
    Ok(())
}

pub fn copy_to_editor(app: &mut App) -> Result<()> {
    let line = compose(&app.state.selected_record().context(NO_FRAME)?.frame);
    app.panes.editor.add_line(&line);
    app.state.focus = Pane::Command;
    Ok(())
}

pub fn next_theme(state: &mut State) {
    state.options.themes.switch();
    state.tell(Tone::Text, format!("Theme: {}", state.options.themes.current().name));
}
