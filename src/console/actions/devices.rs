//! Naming devices, and saving them as a bus file.

use std::path::Path;

use anyhow::{Result, ensure};

use super::port;
use crate::base::text::counted;
use crate::console::state::overlay::Prompt;
use crate::console::state::shared::State;
use crate::console::theme::Tone;
use crate::device::{Device, bus_file};

pub fn ask_name(state: &mut State) -> Result<()> {
    port::session(state)?;
    let label = state.selected_station().map(|station| state.registry().label(station));
    state.ask(Prompt::Name, &label.unwrap_or_default().replace('?', " "));
    Ok(())
}

/// Takes `PROFILE:ADDRESS`, and after it a name if there is one.
pub fn name(state: &mut State, text: &str) -> Result<()> {
    let (id, name) = text.split_once(' ').map_or((text, None), |(id, name)| (id, Some(name.trim().to_owned())));
    let device = state.options.library.device(id)?;
    let session = port::session(state)?;
    let before = session.analyzer.registry.named(device.station()).cloned().unwrap_or_else(|| device.clone());
    session.name_device(Device { profile: device.profile, name: name.or(before.name), ..before });
    Ok(())
}

pub fn save_bus(state: &mut State, path: &Path) -> Result<()> {
    let devices = state.shown().sensors.listing(state.registry());
    ensure!(!devices.is_empty(), "No device has answered yet, so there is nothing to save");
    bus_file::save(path, state.shown().statistics.line, &devices)?;
    state.tell(Tone::Good, format!("Saved {} to {}", counted(devices.len(), "device"), path.display()));
    Ok(())
}
