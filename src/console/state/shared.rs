//! The state that every view reads, and what is selected in it.

use super::editor::text_area;
use super::frozen::Frozen;
use super::model::Model;
use super::options::Options;
use super::overlay::{Overlay, Prompt};
use super::panes::Pane;
use super::scrollback::RowId;
use super::sensor_rows::{SensorKey, SensorRow, SensorTable};
use super::source::Source;
use crate::analysis::Record;
use crate::analysis::doctor::Diagnosis;
use crate::analysis::sensors::Sensor;
use crate::console::theme::Tone;
use crate::device::Registry;
use crate::live::Session;
use crate::protocol::{Kind, Station};

/// A pasted log, shown in place of the source until Esc. It never mixes with what was heard.
pub struct Pasted {
    pub model: Model,
    pub registry: Registry,
}

/// What can be selected in the Health pane.
#[derive(Clone, Copy, PartialEq)]
pub enum HealthItem {
    Finding(usize),
    Device(Station),
}

pub struct State {
    pub options: Options,
    pub source: Source,
    pub model: Model,
    pub pasted: Option<Pasted>,
    pub focus: Pane,
    /// The row picked in the Bus pane. `None` follows the newest.
    pub picked_row: Option<RowId>,
    pub picked_sensor: Option<SensorKey>,
    pub overlay: Option<Overlay>,
    pub message: Option<(String, Tone)>,
    pub frozen: Option<Frozen>,
    pub is_zoomed: bool,
}

impl State {
    pub fn new(options: Options) -> Self {
        Self {
            source: Source::Picker(Vec::new()),
            model: Model::new(options.line, &Registry::default(), false),
            pasted: None,
            focus: Pane::Bus,
            picked_row: None,
            picked_sensor: None,
            overlay: None,
            message: None,
            frozen: None,
            is_zoomed: false,
            options,
        }
    }

    pub fn session(&self) -> Option<&Session> {
        self.source.session()
    }

    /// The list of ports is showing; a paste would cover it.
    pub fn is_picking(&self) -> bool {
        matches!(self.source, Source::Picker(_)) && self.pasted.is_none()
    }

    /// What the panes show: the paste if there is one, or else the source.
    pub fn shown(&self) -> &Model {
        self.pasted.as_ref().map_or(&self.model, |pasted| &pasted.model)
    }

    pub fn shown_mut(&mut self) -> &mut Model {
        self.pasted.as_mut().map_or(&mut self.model, |pasted| &mut pasted.model)
    }

    pub fn registry(&self) -> &Registry {
        self.pasted.as_ref().map_or(self.source.registry(), |pasted| &pasted.registry)
    }

    pub fn diagnosis(&self) -> &Diagnosis {
        self.frozen.as_ref().map_or(&self.shown().diagnosis, |frozen| &frozen.diagnosis)
    }

    /// Shows a message until the next key.
    pub fn tell(&mut self, tone: Tone, text: impl Into<String>) {
        self.message = Some((text.into(), tone));
    }

    /// Opens a prompt with `suggestion` already typed.
    pub fn ask(&mut self, prompt: Prompt, suggestion: &str) {
        self.overlay = Some(Overlay::Prompt(prompt, Box::new(text_area(suggestion))));
    }

    /// How many rows the Bus pane lists; those that came after a freeze are left out.
    pub fn row_count(&self) -> usize {
        let visible = &self.shown().scrollback.visible;
        self.frozen.as_ref().map_or(visible.len(), |frozen| visible.partition_point(|id| *id < frozen.end))
    }

    /// Where the selected row is in that list.
    pub fn row_position(&self) -> Option<usize> {
        let last = self.row_count().checked_sub(1)?;
        let Some(picked) = self.picked_row else { return Some(last) };
        Some(self.shown().scrollback.visible.partition_point(|id| *id < picked).min(last))
    }

    pub fn selected_row(&self) -> Option<RowId> {
        self.row_position().map(|position| self.shown().scrollback.visible[position])
    }

    pub fn selected_record(&self) -> Option<&Record> {
        self.shown().scrollback.frame_of(self.selected_row()?)
    }

    /// The selected frame if it is a request, or else the request that it answers.
    pub fn selected_request(&self) -> Option<&Record> {
        let (scrollback, row) = (&self.shown().scrollback, self.selected_row()?);
        scrollback.frame_of(scrollback.request_of(row).unwrap_or(row)).filter(|it| it.frame.kind == Kind::Request)
    }

    pub fn sensor_table(&self) -> SensorTable<'_> {
        SensorTable { sensors: &self.shown().sensors, registry: self.registry(), now: self.shown().now }
    }

    pub fn sensor_keys(&self) -> Vec<SensorKey> {
        match &self.frozen {
            Some(frozen) => frozen.sensors.iter().map(|row| row.key).collect(),
            None => self.sensor_table().keys(),
        }
    }

    pub fn sensor_row(&self, key: SensorKey) -> SensorRow {
        let frozen = self.frozen.iter().flat_map(|frozen| &frozen.sensors).find(|row| row.key == key);
        frozen.cloned().unwrap_or_else(|| self.sensor_table().row(key))
    }

    /// The picked row of the Sensors pane; failing that another of the same device, or the first.
    pub fn selected_sensor_key(&self) -> Option<SensorKey> {
        let keys = self.sensor_keys();
        let nearest = self.picked_sensor.and_then(|picked| {
            keys.iter().find(|key| **key == picked).or_else(|| keys.iter().find(|key| key.station == picked.station))
        });
        nearest.or(keys.first()).copied()
    }

    pub fn selected_sensor(&self) -> Option<(SensorKey, &Sensor)> {
        let key = self.selected_sensor_key()?;
        Some((key, self.sensor_table().sensors.devices.get(&key.station)?))
    }

    /// The device that the focused pane is on.
    pub fn selected_station(&self) -> Option<Station> {
        match self.focus {
            Pane::Bus | Pane::Frame => self.selected_record()?.station(),
            _ => self.selected_sensor_key().map(|key| key.station),
        }
    }

    pub fn health_items(&self) -> Vec<HealthItem> {
        let devices = self.shown().statistics.devices.keys().copied().map(HealthItem::Device);
        (0..self.diagnosis().findings.len()).map(HealthItem::Finding).chain(devices).collect()
    }
}
