//! The findings, the load and errors over time, and each device's statistics.

use super::canvas::{Canvas, Spans, fit, plain, sparkline};
use crate::analysis::doctor::{SILENT_CHECKS, Verdict};
use crate::analysis::statistics::DeviceStatistics;
use crate::base::text::wrap;
use crate::base::time::span_text;
use crate::console::state::list::{List, scroll};
use crate::console::state::shared::{HealthItem, State};
use crate::console::theme::Tone;

#[derive(Default)]
struct Lines {
    width: usize,
    lines: Vec<(Spans, Option<HealthItem>)>,
}

impl Lines {
    fn push(&mut self, spans: Spans) {
        self.lines.push((spans, None));
    }

    fn paragraph(&mut self, label: &str, text: &str, tone: Tone) {
        for (index, line) in wrap(text, self.width.saturating_sub(label.len() + 2)).into_iter().enumerate() {
            self.push(vec![(fit(if index == 0 { label } else { "" }, label.len()), Tone::Dim), (line, tone)]);
        }
    }

    fn findings(&mut self, state: &State) {
        let diagnosis = state.diagnosis();
        for (index, finding) in diagnosis.findings.iter().enumerate() {
            let title = vec![
                (finding.title.clone(), Tone::Bad),
                (format!(" ({}, {})", finding.fault.name(), finding.confidence.name()), Tone::Text),
            ];
            self.lines.push((title, Some(HealthItem::Finding(index))));
            self.paragraph("  Evidence: ", &finding.evidence, Tone::Text);
            self.paragraph("  Do:       ", &finding.action, Tone::Text);
        }
        if diagnosis.findings.is_empty() {
            self.push(plain(
                diagnosis.headline(),
                if diagnosis.verdict == Verdict::Healthy { Tone::Good } else { Tone::Text },
            ));
        }
        if diagnosis.verdict == Verdict::Silent {
            SILENT_CHECKS.iter().for_each(|check| self.paragraph("  - ", check, Tone::Text));
        }
        diagnosis.notes.iter().for_each(|note| self.paragraph("Note: ", note, Tone::Text));
    }

    fn bus(&mut self, state: &State) {
        let (model, statistics) = (state.shown(), &state.shown().statistics);
        self.push(Vec::new());
        self.paragraph("Totals  ", &statistics.totals.text(), Tone::Text);
        self.paragraph(
            "Driver  ",
            &format!("framing, parity and overrun counts: {}", statistics.line_errors_text()),
            Tone::Text,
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
            ("Load    ".into(), Tone::Dim),
            (loads, Tone::Chart),
            (format!(" peak {:.0}% in {span}", most_load * 100.0), Tone::Text),
        ]);
        self.push(vec![
            ("Errors  ".into(), Tone::Dim),
            (errors, Tone::Warning),
            (format!(" {} in {span}", history.iter().map(|bin| bin.1).sum::<u32>()), Tone::Text),
        ]);
    }
}

pub fn draw(state: &State, list: &mut List, canvas: &mut Canvas) {
    canvas.title("Health", "");
    let mut text = Lines { width: canvas.width(), ..Lines::default() };
    text.findings(state);
    text.bus(state);
    let (devices, items) = (&state.shown().statistics.devices, state.health_items());
    list.show(canvas.height(), items.len());
    let selected = items.get(list.cursor(items.len())).copied().filter(|_| canvas.is_focused);
    let label_width = canvas.width().saturating_sub(DeviceStatistics::HEADING.len() + 2).clamp(10, 20);
    if !devices.is_empty() {
        text.push(plain(format!("{} {}", fit("Device", label_width), DeviceStatistics::HEADING), Tone::Title));
    }
    // A device's row is worked out only if it will be seen.
    text.lines.extend(devices.keys().map(|station| (Vec::new(), Some(HealthItem::Device(*station)))));
    let cursor = text.lines.iter().position(|(_, target)| target.is_some() && *target == selected).unwrap_or(0);
    let wanted_top = if matches!(selected, Some(HealthItem::Finding(_))) { cursor } else { 0 };
    let top = scroll(wanted_top, cursor, canvas.height(), text.lines.len());
    for (spans, target) in text.lines.into_iter().skip(top).take(canvas.height()) {
        let spans = match target {
            Some(HealthItem::Device(station)) => {
                let label = Some(state.registry().label(station))
                    .filter(|label| label.len() <= label_width)
                    .unwrap_or_else(|| station.to_string());
                plain(format!("{} {}", fit(&label, label_width), devices[&station].row()), Tone::Text)
            }
            _ => spans,
        };
        canvas.item(spans, target.is_some() && target == selected);
    }
}
