//! `--watch` on pseudo-terminals, with `sh` or tap485 itself as the gateway.
//!
//! No test here may attach a kernel probe: those are in tests/guest. Tracing needs root, and without it the tests
//! check that the refusal says so.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::process::Stdio;

use serde_json::json;

use crate::support::eventually;
use crate::support::line::Line;
use crate::support::program::{BINARY, Home, Running, readings, text_of};
use crate::support::screen::Console;
use crate::support::traffic::{spaced, ts_com};

/// A TS-COM. `None` without root.
fn device(home: &Home) -> Option<Line> {
    let line = Line::scripted(home, vec![ts_com()]);
    if !rustix::process::geteuid().is_root() {
        home.run("sniff port --watch=trace").expect(2, &["sudo"]);
        return None;
    }
    Some(line)
}

fn poller(home: &Home) -> Running {
    let poller = home.start("poll port -b 19200 --device ts-com:1 --every 100ms --timeout 10s");
    poller.wait_for("25.6");
    poller
}

/// Opened so that it becomes nobody's controlling terminal.
fn port(home: &Home) -> File {
    File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(home.path("port")).unwrap()
}

/// This process made the pseudo-terminal, so the tracer never takes it for a holder.
fn open_for_an_instant(home: &Home) {
    drop(port(home));
}

/// A program that holds the port, with these `stty` settings, and does nothing.
fn idle_holder(home: &Home, settings: &str) -> Running {
    let script = format!("stty {settings}; echo ready; exec sleep 600");
    let holder = home.spawn(home.command("sh").args(["-c", &script]).stdin(port(home)));
    holder.wait_for("ready");
    holder
}

#[test]
fn sniff_shows_and_records_both_directions() {
    let home = Home::new();
    let Some(_line) = device(&home) else { return };
    let gateway = poller(&home);
    let watcher = home.start("sniff port --watch=trace --device ts-com:1 --json --record watched.pcapng");
    watcher.wait_for(&format!("by tracing: tap485 (process {}) at 19200 8N1", gateway.child.id()));
    watcher.wait_for("temperature");
    let records = watcher.stop().expect(0, &[]).json();

    for (direction, bytes) in text_of(&records, "direction").into_iter().zip(text_of(&records, "hex")) {
        assert_eq!(bytes, spaced(&if direction == "sent" { ts_com().0 } else { ts_com().1 }));
    }
    assert!(readings(&records).contains(&"ts-com:1 temperature 25.6 °C".to_owned()));
    assert_eq!(home.run("decode --json watched.pcapng").expect(0, &[]).json(), records);
}

#[test]
fn a_restarted_gateway_is_traced_and_the_gap_is_marked() {
    let home = Home::new();
    let Some(_line) = device(&home) else { return };
    let watcher = home.start("sniff port --watch=trace --device ts-com:1");
    watcher.wait_for("no program has it open");
    for _ in 0..2 {
        let gateway = poller(&home);
        watcher.wait_for(&format!("tap485 (process {}) has opened the port; its first bytes", gateway.child.id()));
        let replies = || watcher.output().stdout.matches("25.6").count();
        let before = replies();
        assert!(eventually(|| replies() > before));
        gateway.stop();
    }
}

#[test]
fn a_program_that_holds_the_port_for_an_instant_leaves_a_gap_and_is_told_of() {
    let home = Home::new();
    let Some(_line) = device(&home) else { return };
    let watcher = home.start("sniff port --watch=trace");
    watcher.wait_for("no program has it open");
    for _ in 0..2 {
        open_for_an_instant(&home);
    }
    watcher.wait_for("closes it again before it can be traced");
    watcher.stop().expect(0, &["is not traced opened the port", "1 gap"]);
}

#[test]
fn a_reply_after_a_gap_is_no_second_reply_to_the_request_before_it() {
    const ROUNDS: usize = 8;
    let home = Home::new();
    let Some(line) = device(&home) else { return };
    let script = "exec 3<> port; dd bs=64 of=heard <&3 & echo ready; exec dd bs=64 >&3";
    let mut gateway = home.spawn(home.command("sh").args(["-c", script]).stdin(Stdio::piped()));
    gateway.wait_for("ready");
    let doctor = home.start("doctor port --watch=trace --json --for 10m --record watched.pcapng");
    doctor.wait_for("watching");
    let (request, reply) = ts_com();
    let has_heard = |replies| fs::read(home.path("heard")).is_ok_and(|heard| heard.len() == replies * reply.len());
    for round in 1..=ROUNDS {
        gateway.child.stdin.as_mut().unwrap().write_all(&request).unwrap();
        assert!(eventually(|| has_heard(2 * round - 1)));
        open_for_an_instant(&home);
        assert!(eventually(|| doctor.output().stderr.matches("is not traced").count() == round));
        line.write(&reply);
        assert!(eventually(|| has_heard(2 * round)));
    }
    for report in [doctor.stop(), home.run("doctor watched.pcapng --json")] {
        let report = report.json().remove(0);
        assert_eq!(json!([report["findings"], report["frames"]]), json!([[], 3 * ROUNDS]), "{report}");
    }
}

#[test]
fn cooked_mode_and_settings_other_than_the_bus_files_are_told() {
    let home = Home::new();
    let Some(line) = device(&home) else { return };
    home.write("bus.toml", "version = 1\nbaud = 9600\n");
    let holder = idle_holder(&home, "19200 icrnl opost onlcr");
    let phrases = ["cooked mode", "reads 0D as 0A", "sends 0A as 0D 0A", "at 19200 8N1, but the bus file"];
    home.run("sniff port --watch=trace --bus bus.toml --for 100ms").expect(0, &phrases);
    let report = home.run("doctor port --watch=trace --bus bus.toml --for 100ms").expect(1, &[]).stdout;
    let report = report.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(phrases.iter().all(|phrase| report.contains(phrase)), "{report}");
    assert!(report.contains("Settings: 19200 8N1"), "{report}");
    drop(holder);

    let _holder = idle_holder(&home, "raw 19200");
    let said = home.run("sniff port --watch=trace --for 100ms").expect(0, &["at 19200 8N1"]).stderr;
    assert!(!said.contains("cooked") && !said.contains("bus file"), "{said}");
    line.assert_nothing_was_sent();
}

/// Only a debug build can be told that there are no probes.
#[cfg(debug_assertions)]
#[test]
fn without_probes_it_says_why_and_traces_only_when_told_to() {
    let home = Home::new();
    let Some(_line) = device(&home) else { return };
    let gateway = poller(&home);
    let status = format!("/proc/{}/status", gateway.child.id());
    let is_traced = || !fs::read_to_string(&status).unwrap().contains("TracerPid:\t0\n");
    for flag in ["--watch", "--watch=kernel"] {
        let refused = home.spawn(home.command(BINARY).env("TAP485_NO_PROBES", "1").args(["sniff", "port", flag]));
        refused.finish().expect(2, &["kernel probes cannot be used here", "--watch=trace"]);
    }
    let ask = || Console::start_with(&home, "port --watch --device ts-com:1", (200, 24), &[("TAP485_NO_PROBES", "1")]);
    let mut declined = ask();
    declined.sees("[y/N]").press("\r");
    assert_eq!(declined.ended(), 2);

    let mut agreed = ask();
    agreed.sees("[y/N]");
    assert!(!is_traced());
    agreed.press("y\r").sees("25.6 °C").sees("19200 8N1").sees(&gateway.child.id().to_string());
    assert!(is_traced());
    agreed.quit();
    assert!(!is_traced());
}

#[test]
fn nothing_can_be_transmitted_on_a_watched_port() {
    let home = Home::new();
    let Some(line) = device(&home) else { return };
    let _holder = idle_holder(&home, "raw");
    for command in ["send port modbus 1 read-holding 0 2", "poll port --device ts-com:1", "scan port --yes"] {
        home.run(&format!("{command} --watch=trace")).expect(2, &["--watch"]);
    }
    home.run("sniff port --watch=trace -b auto").expect(2, &["--watch"]);
    let mut console = Console::start(&home, "port --watch=trace --device ts-com:1");
    console.sees("WATCHING").press("p").sees("only watched");
    for keys in ["y", "\x1b", "t", "y", "\x1b", "s", "y", "\x1b", ":", "modbus 1 read-holding 0 2\r", "y"] {
        console.press(keys);
    }
    line.assert_nothing_was_sent();
}

#[test]
fn only_a_bus_can_be_watched() {
    let home = Home::new();
    home.write("bus.log", "01 03 00 00 00 02 C4 0B\n");
    for source in ["bus.log", "tcp://127.0.0.1:1", "/dev/tty", "/dev/full"] {
        home.run(&format!("sniff {source} --watch=trace")).expect(2, &["--watch"]);
    }
    let _line = Line::silent(&home);
    let login = home.spawn(home.command("sh").args(["-c", "exec 2>&0; echo ready; exec sleep 600"]).stdin(port(&home)));
    login.wait_for("ready");
    home.run("sniff port --watch=trace").expect(2, &["a terminal that someone types at"]);
}
