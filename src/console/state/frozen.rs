//! What the screen showed when it was frozen. Capturing goes on behind it.

use super::model::Model;
use super::scrollback::RowId;
use super::sensor_rows::{self, SensorRow};
use crate::analysis::doctor::Diagnosis;
use crate::analysis::statistics::Totals;
use crate::device::Registry;

pub struct Frozen {
    /// The first row that came after the freeze.
    pub end: RowId,
    pub sensors: Vec<SensorRow>,
    pub diagnosis: Diagnosis,
    pub totals: Totals,
}

impl Frozen {
    pub fn of(model: &Model, registry: &Registry) -> Self {
        let table = sensor_rows::SensorTable { sensors: &model.sensors, registry, now: model.now };
        Self {
            end: model.scrollback.end(),
            sensors: table.keys().into_iter().map(|key| table.row(key)).collect(),
            diagnosis: model.diagnosis.clone(),
            totals: model.statistics.totals,
        }
    }
}
