//! What the screen shows in place of the present: a frozen view, or the sensors as they were at a frame.

use std::rc::Rc;

use super::model::Model;
use crate::analysis::state::sensors::Sensors;
use crate::analysis::state::statistics::Totals;
use crate::archive::Position;
use crate::base::time::{Moment, Stamp};
use crate::doctor::Diagnosis;

/// Capturing goes on behind it.
pub struct Frozen {
    /// The first row that came after the freeze.
    pub end: Position,
    pub sensors: Rc<Sensors>,
    pub now: Option<Moment>,
    pub diagnosis: Diagnosis,
    pub totals: Totals,
}

impl Frozen {
    pub fn of(model: &Model) -> Self {
        let end = model.archive.reach().end;
        Self {
            end,
            sensors: model.archive.sensors_at(Position(end.0.saturating_sub(1))),
            now: model.now,
            diagnosis: model.diagnosis.clone(),
            totals: model.health.statistics.totals,
        }
    }
}

pub struct AtFrame {
    pub sensors: Rc<Sensors>,
    pub time: Option<Stamp>,
}

impl AtFrame {
    pub fn of(model: &Model, row: Position) -> Self {
        Self { sensors: model.archive.sensors_at(row), time: model.time_at(row) }
    }
}
