//! The doctor's report: plain text that can be sent to a customer as it is, or one JSON object.

use std::fmt::Write;
use std::time::Duration;

use serde_json::{Value, json};

use crate::analysis::doctor::{Diagnosis, SILENT_CHECKS, Verdict};
use crate::analysis::statistics::{DeviceStatistics, Statistics};
use crate::base::text::{printable, wrap};
use crate::base::time::{Stamp, as_millis, span_text};
use crate::cli::source::Heard;

const WIDTH: usize = 78;
const HISTORY_COLUMNS: usize = 10;

pub struct Report<'a> {
    pub diagnosis: &'a Diagnosis,
    pub statistics: &'a Statistics,
    pub heard: &'a Heard,
    pub began: Option<Stamp>,
}

fn paragraph(text: &mut String, label: &str, body: &str) {
    for (index, line) in wrap(body, WIDTH - label.len()).iter().enumerate() {
        let _ = writeln!(text, "{:width$}{line}", if index == 0 { label } else { "" }, width = label.len());
    }
}

impl Report<'_> {
    fn length(&self) -> Option<Duration> {
        Some(self.statistics.last?.since(self.statistics.first?))
    }

    /// The start, load and errors of each of a few equal stretches.
    fn history(&self) -> Vec<(Duration, f64, u32)> {
        let bins = self.statistics.last.map_or_else(Vec::new, |last| self.statistics.history(last, usize::MAX >> 1));
        let size = bins.len().div_ceil(HISTORY_COLUMNS).max(1);
        let stretch = |(index, bins): (usize, &[(f64, u32)])| {
            let load = bins.iter().map(|(load, _)| load).sum::<f64>() / bins.len() as f64;
            (self.statistics.bin_width() * (index * size) as u32, load, bins.iter().map(|(_, errors)| errors).sum())
        };
        bins.chunks(size).enumerate().map(stretch).collect()
    }

    fn write_findings(&self, text: &mut String) {
        for (finding, number) in self.diagnosis.findings.iter().zip(1..) {
            text.push('\n');
            paragraph(
                text,
                &format!("{number}. "),
                &format!("{} ({}, {})", finding.title, finding.fault.name(), finding.confidence.name()),
            );
            paragraph(text, "   Evidence:   ", &finding.evidence);
            paragraph(text, "   What to do: ", &finding.action);
        }
        match self.diagnosis.verdict {
            Verdict::Silent => {
                text.push_str("\nNo bytes arrived. Check:\n");
                SILENT_CHECKS.iter().for_each(|check| paragraph(text, "  - ", check));
            }
            Verdict::Unclear => text.push_str("\nListen for longer, or while the master is polling.\n"),
            _ => {}
        }
        for note in &self.diagnosis.notes {
            text.push('\n');
            paragraph(text, "Note: ", note);
        }
    }

    fn write_tables(&self, text: &mut String) {
        let label = |station| self.heard.registry.label(station);
        if let Some(width) = self.statistics.devices.keys().map(|station| label(*station).len().max(6)).max() {
            let _ = writeln!(text, "\n{:width$} {}", "Device", DeviceStatistics::HEADING);
            for (station, device) in &self.statistics.devices {
                let name = self.heard.registry.named(*station).and_then(|device| device.name.as_deref());
                let _ = writeln!(
                    text,
                    "{:width$} {}{}",
                    label(*station),
                    device.row(),
                    name.map(|name| format!("  {}", printable(name))).unwrap_or_default()
                );
            }
            text.push_str("exc: refused with an exception. bad: damaged. median, p95, worst: reply time.\n");
            text.extend(
                self.statistics
                    .devices
                    .keys()
                    .any(|it| label(*it).ends_with('?'))
                    .then_some("?: the kind of device is a guess from its registers.\n"),
            );
        }
        let history = self.history();
        if history.len() > 1 {
            let row = |cell: &dyn Fn(&(Duration, f64, u32)) -> String| {
                history.iter().map(|it| format!("{:>7}", cell(it))).collect::<String>()
            };
            let _ = writeln!(
                text,
                "\nFrom  {}",
                row(&|(from, ..)| if from.as_secs() < 10_000 {
                    format!("{} s", from.as_secs())
                } else {
                    span_text(*from)
                })
            );
            let _ = writeln!(
                text,
                "Load  {}\nErrors{}",
                row(&|(_, load, _)| format!("{:.0}%", load * 100.0)),
                row(&|(.., errors)| errors.to_string())
            );
        }
    }

    pub fn text(&self) -> String {
        let (statistics, mut text) = (self.statistics, String::from("RS-485 bus report\n\n"));
        let format = self.heard.format.as_ref().map(|format| format!(" ({format})")).unwrap_or_default();
        let _ = writeln!(text, "Source:   {}{format}\nSettings: {}", printable(&self.heard.name), self.diagnosis.line);
        if let Some((began, length)) = self.began.zip(self.length()) {
            let _ = writeln!(text, "Period:   {} from {}", span_text(length), began.iso());
        }
        let load =
            statistics.load(statistics.last).map(|load| format!("; load {:.0}%", load * 100.0)).unwrap_or_default();
        paragraph(&mut text, "Traffic:  ", &format!("{}{load}", statistics.totals.text()));
        let _ = writeln!(text, "Driver's framing, parity and overrun counts: {}\n", statistics.line_errors_text());
        paragraph(
            &mut text,
            "Verdict:  ",
            &format!("{}. {}.", self.diagnosis.verdict.name(), self.diagnosis.headline()),
        );
        self.write_findings(&mut text);
        self.write_tables(&mut text);
        text + "\nMade by listening only, with tap485 " + env!("CARGO_PKG_VERSION") + ".\n"
    }

    pub fn json(&self) -> Value {
        let (diagnosis, statistics) = (self.diagnosis, self.statistics);
        let devices = statistics.devices.iter().map(|(station, device)| {
            json!({
                "protocol": station.protocol.name(),
                "address": station.address,
                "requests": device.requests,
                "replies": device.replies,
                "timeouts": device.timeouts,
                "exceptions": device.exceptions,
                "damaged": device.damaged,
                "late": device.late,
                "latency_ms": device.latency().map(|it| json!({ "median": as_millis(it.median), "p95": as_millis(it.p95), "worst": as_millis(it.worst) })),
                "period_ms": device.period().map(as_millis),
            })
        });
        let history = self
            .history()
            .into_iter()
            .map(|(from, load, errors)| json!({ "from_s": from.as_secs(), "load": load, "errors": errors }));
        json!({
            "verdict": diagnosis.verdict,
            "baud": diagnosis.line.baud,
            "line": diagnosis.line.format.to_string(),
            "summary": diagnosis.headline(),
            "findings": diagnosis.findings,
            "notes": diagnosis.notes,
            "checks": if diagnosis.verdict == Verdict::Silent { &SILENT_CHECKS[..] } else { &[] },
            "frames": statistics.totals.frames,
            "damaged": statistics.totals.damaged,
            "noise_bytes": statistics.totals.noise_bytes,
            "load": statistics.load(statistics.last),
            "line_errors": statistics.line_errors,
            "devices": devices.collect::<Vec<_>>(),
            "history": history.collect::<Vec<_>>(),
        })
    }
}
