//! What each pane keeps for itself. The selected frame and device, which several panes show, are in the shared state.

use super::editor::Editor;
use super::list::{List, Window};
use super::scrollback::RowId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pane {
    Sensors,
    Bus,
    Frame,
    Command,
    Health,
    Device,
    Registers,
}

#[derive(Default)]
pub struct BusPane {
    /// The first row showing. It is kept by its id, because positions shift as old rows leave.
    pub top: Option<RowId>,
    pub page: usize,
    pub shows_deltas: bool,
}

#[derive(Default)]
pub struct HelpPane {
    pub top: usize,
    pub page: usize,
    /// How many rows did not fit when it was last drawn.
    pub hidden: usize,
}

#[derive(Default)]
pub struct Panes {
    pub sensors: Window,
    pub bus: BusPane,
    /// The fields of the selected frame.
    pub frame: List,
    pub editor: Editor,
    /// The findings and then the devices.
    pub health: List,
    /// The quantities of the selected device.
    pub device: List,
    pub registers: List,
    pub picker: List,
    pub help: HelpPane,
}
