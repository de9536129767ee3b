//! The findings, the load and errors over time, and each device's statistics.

use super::canvas::{Canvas, Spans, fit, plain, scroll, sparkline};
use crate::analysis::doctor::{SILENT_CHECKS, Verdict};
use crate::analysis::statistics::DeviceStatistics;
use crate::base::text::wrap;
use crate::base::time::span_text;
use crate::console::app::App;
use crate::console::keys::Move;
use crate::console::theme::Role;
use crate::protocol::Station;

/// What Enter can open the frames of.
#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Finding(usize),
    Device(Station),
}

fn targets(app: &App) -> Vec<Target> {
    let devices = app.shown().statistics.devices.keys().copied().map(Target::Device);
    (0..super::diagnosis(app).findings.len()).map(Target::Finding).chain(devices).collect()
}

pub fn health_target(app: &App) -> Option<Target> {
    let targets = targets(app);
    targets.get(app.cursors.health).or(targets.last()).copied()
}

pub fn step_health(app: &App, step: Move) -> usize {
    let count = targets(app).len();
    step.apply(app.cursors.health.min(count.saturating_sub(1)), count, app.cursors.page.get())
}

#[derive(Default)]
struct Lines {
    width: usize,
    lines: Vec<(Spans, Option<Target>)>,
}

impl Lines {
    fn push(&mut self, spans: Spans) {
        self.lines.push((spans, None));
    }

    fn paragraph(&mut self, label: &str, text: &str, role: Role) {
        for (index, line) in wrap(text, self.width.saturating_sub(label.len() + 2)).into_iter().enumerate() {
            self.push(vec![(fit(if index == 0 { label } else { "" }, label.len()), Role::Dim), (line, role)]);
        }
    }

    fn findings(&mut self, app: &App) {
        let diagnosis = super::diagnosis(app);
        for (index, finding) in diagnosis.findings.iter().enumerate() {
            let title = vec![
                (finding.title.clone(), Role::Bad),
                (format!(" ({}, {})", finding.fault.name(), finding.confidence.name()), Role::Text),
            ];
            self.lines.push((title, Some(Target::Finding(index))));
            self.paragraph("  Evidence: ", &finding.evidence, Role::Text);
            self.paragraph("  Do:       ", &finding.action, Role::Text);
        }
        if diagnosis.findings.is_empty() {
            self.push(plain(
                diagnosis.headline(),
                if diagnosis.verdict == Verdict::Healthy { Role::Good } else { Role::Text },
            ));
        }
        if diagnosis.verdict == Verdict::Silent {
            SILENT_CHECKS.iter().for_each(|check| self.paragraph("  - ", check, Role::Text));
        }
        diagnosis.notes.iter().for_each(|note| self.paragraph("Note: ", note, Role::Text));
    }

    fn bus(&mut self, app: &App) {
        let (model, statistics) = (app.shown(), &app.shown().statistics);
        self.push(Vec::new());
        self.paragraph("Totals  ", &statistics.totals.text(), Role::Text);
        self.paragraph(
            "Driver  ",
            &format!("framing, parity and overrun counts: {}", statistics.line_errors_text()),
            Role::Text,
        );
        let Some(now) = model.now.filter(|_| statistics.first.is_some()) else { return };
        let history = statistics.history(now, self.width.saturating_sub(34).max(1));
        let (most_load, most_errors) =
            history.iter().fold((0f64, 0), |(load, errors), bin| (load.max(bin.0), errors.max(bin.1)));
        let loads =
            sparkline(history.iter().map(|(load, _)| Some(*load as f32).filter(|load| *load > 0.0)), (0.0, 1.0));
        let errors = sparkline(
            history.iter().map(|(_, errors)| Some(*errors as f32).filter(|errors| *errors > 0.0)),
            (0.0, most_errors as f32),
        );
        let span = span_text(statistics.bin_width() * history.len() as u32);
        self.push(vec![
            ("Load    ".into(), Role::Dim),
            (loads, Role::Chart),
            (format!(" peak {:.0}% in {span}", most_load * 100.0), Role::Text),
        ]);
        self.push(vec![
            ("Errors  ".into(), Role::Dim),
            (errors, Role::Warning),
            (format!(" {} in {span}", history.iter().map(|bin| bin.1).sum::<u32>()), Role::Text),
        ]);
    }
}

pub fn draw(app: &App, canvas: &mut Canvas) {
    canvas.title("Health", "");
    let mut text = Lines { width: canvas.width(), ..Lines::default() };
    text.findings(app);
    text.bus(app);
    let (devices, selected) = (&app.shown().statistics.devices, health_target(app).filter(|_| canvas.is_focused));
    let label_width = canvas.width().saturating_sub(DeviceStatistics::HEADING.len() + 2).clamp(10, 20);
    if !devices.is_empty() {
        text.push(plain(format!("{} {}", fit("Device", label_width), DeviceStatistics::HEADING), Role::Title));
    }
    // A device's row is worked out only if it will be seen.
    text.lines.extend(devices.keys().map(|station| (Vec::new(), Some(Target::Device(*station)))));
    let cursor = text.lines.iter().position(|(_, target)| target.is_some() && *target == selected).unwrap_or(0);
    let wanted_top = if matches!(selected, Some(Target::Finding(_))) { cursor } else { 0 };
    let top = scroll(wanted_top, cursor, canvas.height(), text.lines.len());
    for (spans, target) in text.lines.into_iter().skip(top).take(canvas.height()) {
        let spans = match target {
            Some(Target::Device(station)) => {
                let label = Some(app.registry().label(station))
                    .filter(|label| label.len() <= label_width)
                    .unwrap_or_else(|| station.to_string());
                plain(format!("{} {}", fit(&label, label_width), devices[&station].row()), Role::Text)
            }
            _ => spans,
        };
        canvas.item(spans, target.is_some() && target == selected);
    }
}
