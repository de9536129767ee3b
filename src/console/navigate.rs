//! The keys that change only what is shown.

use anyhow::{Context, Result, anyhow, ensure};
use crossterm::clipboard::CopyToClipboard;

use super::app::{App, Overlay, Pane, Question, SensorKey};
use super::editor::text_area;
use super::keys::{Action, Move};
use super::scrollback::{RowId, Sieve};
use super::theme::Role;
use super::view::{self, Frozen, Target};
use crate::analysis::filter::Filter;
use crate::analysis::{Event, Record};
use crate::base::text::{counted, hex};
use crate::capture::Happening;
use crate::command::compose;
use crate::protocol::Station;

const TAB_ORDER: [Pane; 5] = [Pane::Sensors, Pane::Bus, Pane::Frame, Pane::Command, Pane::Health];
const NO_FRAME: &str = "No frame is selected; pick one in the Bus pane";

fn is_error(event: &Event) -> bool {
    match event {
        Event::Record(record) => record.is_error(),
        Event::Unanswered(_) => true,
        Event::Note(note) => matches!(note.happening, Happening::Lost(_)),
    }
}

impl App {
    /// How many of the visible rows are in view; those that came after a freeze are not.
    pub fn row_count(&self) -> usize {
        let visible = &self.shown().scrollback.visible;
        self.frozen.as_ref().map_or(visible.len(), |frozen| visible.partition_point(|id| *id < frozen.end))
    }

    pub fn row_position(&self) -> Option<usize> {
        let last = self.row_count().checked_sub(1)?;
        Some(
            self.cursors
                .row
                .map_or(last, |row| self.shown().scrollback.visible.partition_point(|id| *id < row).min(last)),
        )
    }

    pub fn selected_row(&self) -> Option<RowId> {
        self.row_position().map(|position| self.shown().scrollback.visible[position])
    }

    pub fn selected_record(&self) -> Option<&Record> {
        self.shown().scrollback.frame_of(self.selected_row()?)
    }

    pub fn selected_sensor(&self) -> Option<SensorKey> {
        let keys = view::sensor_keys(self);
        let same_device =
            |wanted: SensorKey| keys.iter().find(|key| **key == wanted).or(keys.iter().find(|key| key.0 == wanted.0));
        self.cursors.sensor.and_then(same_device).or(keys.first()).copied()
    }

    /// The device that the focused pane is on.
    pub fn selected_station(&self) -> Result<Station> {
        let of_frame =
            matches!(self.focus, Pane::Bus | Pane::Frame).then(|| self.selected_record().and_then(Record::station));
        of_frame
            .unwrap_or_else(|| self.selected_sensor().map(|(station, _)| station))
            .context("No device is selected; pick one in the Sensors pane")
    }

    fn select(&mut self, row: Option<RowId>) {
        (self.cursors.row, self.cursors.field) = (row, 0);
    }

    pub fn sift(&mut self, sieve: Sieve) {
        let scrollback = &mut self.shown_mut().scrollback;
        scrollback.show(sieve, scrollback.is_folding());
    }

    fn follow(&mut self, station: Station) -> Result<()> {
        let text = station.to_string();
        let filter = Filter::parse(&text, &self.options.library)?.context(NO_FRAME)?;
        self.sift(Sieve::Filter(text, filter));
        self.select(self.cursors.row.filter(|_| matches!(self.focus, Pane::Bus | Pane::Frame)));
        self.focus = Pane::Bus;
        Ok(())
    }

    fn step(&mut self, step: Move) {
        let moved = |position, len| step.apply(position, len, self.cursors.page.get());
        let sensor = self.selected_sensor().and_then(|(station, _)| self.shown().sensors.devices.get(&station));
        match self.focus {
            Pane::Sensors => {
                let (keys, selected) = (view::sensor_keys(self), self.selected_sensor());
                self.cursors.sensor = keys
                    .get(moved(keys.iter().position(|key| Some(*key) == selected).unwrap_or(0), keys.len()))
                    .copied();
            }
            Pane::Bus => {
                let position = self.row_position().unwrap_or(0);
                let target = moved(position, self.row_count());
                // Going on from the last row is following again.
                let follows = step == Move::Last || (target == position && matches!(step, Move::Down | Move::PageDown));
                self.select(self.shown().scrollback.visible.get(target).copied().filter(|_| !follows));
            }
            Pane::Frame => {
                self.cursors.field =
                    moved(self.cursors.field, self.selected_record().map_or(0, |record| record.fields().len()))
            }
            Pane::Health => self.cursors.health = view::step_health(self, step),
            Pane::Device => {
                self.cursors.quantity = moved(self.cursors.quantity, sensor.map_or(0, |sensor| sensor.series.len()))
            }
            Pane::Registers => {
                self.cursors.register = moved(self.cursors.register, sensor.map_or(0, |sensor| sensor.registers.len()))
            }
            Pane::Command => {}
        }
    }

    /// The next of `count` positions after `from` that `is_wanted`, going round at the end.
    fn search(from: usize, count: usize, is_forward: bool, is_wanted: impl Fn(usize) -> bool) -> Option<usize> {
        (1..=count)
            .map(|offset| if is_forward { (from + offset) % count } else { (from + count - offset) % count })
            .find(|&at| is_wanted(at))
    }

    fn jump_to_error(&mut self, is_forward: bool) -> Result<()> {
        if self.focus == Pane::Sensors {
            let (keys, selected) = (view::sensor_keys(self), self.selected_sensor());
            let from = keys.iter().position(|key| Some(*key) == selected).unwrap_or(0);
            let found = Self::search(from, keys.len(), is_forward, |at| view::is_in_trouble(self, keys[at]));
            self.cursors.sensor = Some(keys[found.context("No device is in trouble")?]);
            return Ok(());
        }
        let (scrollback, count) = (&self.shown().scrollback, self.row_count());
        let is_wanted = |at: usize| scrollback.get(scrollback.visible[at]).is_some_and(|row| is_error(&row.event));
        // From the live end, the error of interest is the latest.
        let found = match self.cursors.row.and(self.row_position()) {
            Some(from) => Self::search(from, count, is_forward, is_wanted),
            None => Self::search(0, count, false, is_wanted),
        };
        self.select(Some(scrollback.visible[found.context("No errors in the Bus pane")?]));
        self.focus = if self.focus == Pane::Frame { Pane::Frame } else { Pane::Bus };
        Ok(())
    }

    fn jump_to_other_half(&mut self) -> Result<()> {
        let (scrollback, row) = (&self.shown().scrollback, self.selected_row().context(NO_FRAME)?);
        let other = scrollback
            .request_of(row)
            .or_else(|| scrollback.outcome_of(row))
            .context("This frame has no request or reply in the scrollback")?;
        if scrollback.visible.binary_search(&other).is_err() {
            self.shown_mut().scrollback.show(Sieve::Everything, false);
            self.tell(Role::Warning, "The other half was hidden, so the filter and folding are off");
        }
        self.select(Some(other));
        Ok(())
    }

    fn open_device(&mut self, pane: Option<Pane>) -> Result<()> {
        let station = self.selected_station()?;
        let sensor =
            self.shown().sensors.devices.get(&station).context("Nothing has been heard from this device yet")?;
        let channel =
            self.selected_sensor().filter(|(selected, _)| *selected == station).and_then(|(_, channel)| channel);
        let quantity = sensor.series.iter().position(|series| series.latest.channel == channel).unwrap_or(0);
        ensure!(pane != Some(Pane::Registers) || station.protocol.is_modbus(), "Only Modbus devices have registers");
        self.focus = pane.unwrap_or(if sensor.series.is_empty() && !sensor.registers.is_empty() {
            Pane::Registers
        } else {
            Pane::Device
        });
        (self.cursors.sensor, self.cursors.quantity, self.cursors.register) = (Some((station, channel)), quantity, 0);
        Ok(())
    }

    fn open_selection(&mut self) -> Result<()> {
        match (self.focus, view::health_target(self)) {
            (Pane::Sensors, _) => return self.open_device(None),
            (Pane::Device, _) => return self.follow(self.selected_station()?),
            (Pane::Health, Some(Target::Device(station))) => return self.follow(station),
            (Pane::Health, Some(Target::Finding(index))) => {
                let finding = &view::diagnosis(self).findings[index];
                self.sift(Sieve::Evidence(finding.fault.name(), finding.records.clone()));
                self.select(None);
                self.focus = Pane::Bus;
            }
            (Pane::Bus, _) => self.focus_on(Pane::Frame),
            _ => {}
        }
        Ok(())
    }

    fn focus_on(&mut self, pane: Pane) {
        // A frame cannot be read field by field while newer ones keep replacing it.
        if pane == Pane::Frame {
            self.cursors.row = self.selected_row();
        }
        self.focus = pane;
    }

    /// Undoes one thing at a time, the most recent kind first.
    fn back(&mut self) {
        match self.focus {
            Pane::Device | Pane::Registers => self.focus = Pane::Sensors,
            Pane::Frame | Pane::Command | Pane::Health => self.focus = Pane::Bus,
            _ if self.is_zoomed => self.is_zoomed = false,
            _ if self.frozen.is_some() => self.frozen = None,
            _ if !matches!(self.shown().scrollback.sieve(), Sieve::Everything) => self.sift(Sieve::Everything),
            _ if self.pasted.take().is_some() => self.cursors = Default::default(),
            _ => self.select(None),
        }
    }

    pub fn navigate(&mut self, action: Action) -> Result<()> {
        let place = TAB_ORDER.iter().position(|pane| *pane == self.focus).unwrap_or(0);
        match action {
            Action::Help => self.overlay = Some(Overlay::Help(0)),
            Action::Back => self.back(),
            Action::NextPane | Action::PreviousPane => {
                self.focus = TAB_ORDER
                    [(place + if action == Action::NextPane { 1 } else { TAB_ORDER.len() - 1 }) % TAB_ORDER.len()];
            }
            Action::Move(step) => {
                self.focus_on(self.focus);
                self.step(step);
            }
            Action::Open => return self.open_selection(),
            Action::Zoom => self.is_zoomed ^= true,
            Action::Freeze => self.frozen = self.frozen.is_none().then(|| Frozen::of(self)),
            Action::Filter => self.overlay = Some(Overlay::Prompt(Question::Filter, Box::new(text_area("")))),
            Action::FollowAddress => return self.follow(self.selected_station()?),
            Action::NextError | Action::PreviousError => return self.jump_to_error(action == Action::NextError),
            Action::OtherHalf => return self.jump_to_other_half(),
            Action::Fold => {
                let scrollback = &mut self.shown_mut().scrollback;
                scrollback.show(scrollback.sieve().clone(), !scrollback.is_folding());
            }
            Action::Times => self.shows_deltas ^= true,
            Action::Copy => {
                let bytes = self.selected_record().context(NO_FRAME)?.frame.bytes.clone();
                crossterm::queue!(self.for_terminal, CopyToClipboard::to_clipboard_from(hex(&bytes)))?;
                self.tell(
                    Role::Good,
                    format!(
                        "Copied {} to your clipboard, if your terminal allows that (OSC 52)",
                        counted(bytes.len(), "byte")
                    ),
                );
            }
            Action::CopyToEditor => {
                let line = compose(&self.selected_record().context(NO_FRAME)?.frame);
                self.editor.add_line(&line);
                self.focus = Pane::Command;
            }
            Action::Health => self.focus = if self.focus == Pane::Health { Pane::Bus } else { Pane::Health },
            Action::Registers => return self.open_device(Some(Pane::Registers)),
            Action::Edit => self.focus = Pane::Command,
            Action::Theme => {
                self.options.themes.switch();
                self.tell(Role::Text, format!("Theme: {}", self.options.themes.current().name));
            }
            other => return Err(anyhow!("{other:?} does nothing here")),
        }
        Ok(())
    }
}
