//! A week on an edge box: unplugging, signals, panics and other programs.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Stdio;

use rustix::process::Signal;

use crate::recording::recorded_bytes;
use crate::support::line::Line;
use crate::support::program::{BINARY, Home};
use crate::support::screen::Console;
use crate::support::traffic::{bytes, rtu, spaced, ts_com, ts_com_exchange};
use crate::support::{eventually, pause};

const DISPLAY_READ: &str = "AA F9 23 DC 23 DC 00 AB";

#[test]
fn an_unplugged_adapter_is_waited_for_and_the_write_in_flight_is_not_sent_again() {
    let home = Home::new();
    let first = Line::silent(&home);
    let mut console = Console::start(&home, "port --tx --record night.pcapng");
    first.wait_until_open().write(ts_com_exchange());
    console.sees("25.6 °C").press(":modbus 2 write-register 9 1\r");
    assert!(eventually(|| !first.received().is_empty()));
    drop(first);
    console.sees("DISCONNECTED").sees("GAP").sees("(25.6 °C)");

    let second = Line::silent(&home);
    second.wait_until_open().write(bytes(DISPLAY_READ));
    console.loses("DISCONNECTED").sees("reconnected").sees("read display").sees("68.9 %RH").quit();
    second.assert_nothing_was_sent();
    assert_eq!(
        recorded_bytes(&home, "night.pcapng"),
        spaced(&[ts_com_exchange(), rtu("02 06 00 09 00 01"), bytes(DISPLAY_READ)].concat())
    );
    home.run("decode night.pcapng").expect(0, &["1 gap"]);
}

#[test]
fn a_serial_server_that_drops_the_connection_is_reconnected_and_polling_goes_on() {
    let (home, server) = (Home::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = server.local_addr().unwrap();
    let running = home.start(&format!("poll tcp://{address} --device ts-com:1 --every 100ms --yes --no-server-check"));
    for (reply, shown) in [(ts_com().1, "25.6"), (rtu("01 03 04 02 B1 FF 96"), "-10.6")] {
        let (mut connection, mut request) = (server.accept().unwrap().0, [0; 8]);
        connection.read_exact(&mut request).and_then(|()| connection.write_all(&reply)).unwrap();
        assert_eq!(request[..], ts_com().0);
        running.wait_for(shown);
    }
    running.wait_for("is disconnected");
    running.wait_for("is reconnected");
}

#[test]
fn a_signal_closes_the_recording_whole_and_restores_the_port_and_the_terminal() {
    let traffic = [ts_com_exchange(), bytes("01 03 04 02")].concat();
    for signal in [Signal::HUP, Signal::TERM, Signal::INT] {
        let home = Home::new();
        let line = Line::silent(&home);
        let mut console = Console::start(&home, "port --record night.pcapng");
        line.wait_until_open().write(&traffic);
        console.sees("25.6 °C").signal(signal);
        assert_eq!(console.ended(), 0);
        assert!(line.is_as_found());
        assert_eq!(recorded_bytes(&home, "night.pcapng"), spaced(&traffic));
    }
}

#[test]
#[cfg(debug_assertions)]
fn so_does_a_panic_and_its_message_is_left_to_be_read() {
    let home = Home::new();
    let line = Line::silent(&home);
    let mut console =
        Console::start_with(&home, "port --record night.pcapng", (80, 24), &[("TAP485_PANIC_AT", DISPLAY_READ)]);
    console.sees("LISTEN ONLY");
    line.write([ts_com_exchange(), bytes(DISPLAY_READ)].concat());
    assert_eq!(console.ended(), 101);
    console.sees("internal error");
    assert!(line.is_as_found());
    assert!(recorded_bytes(&home, "night.pcapng").ends_with(DISPLAY_READ));
}

#[test]
fn under_nohup_a_sniffer_carries_on() {
    let home = Home::new();
    let line = Line::silent(&home);
    let running = home.spawn(home.command("nohup").args([BINARY, "sniff", "port", "--record", "night.pcapng"]));
    line.wait_until_open();
    running.signal(Signal::HUP);
    pause(200);
    line.write(ts_com_exchange());
    running.wait_for("25.6");
    running.stop().expect(0, &[]);
    assert!(line.is_as_found());
    assert_eq!(recorded_bytes(&home, "night.pcapng"), spaced(&ts_com_exchange()));
}

#[test]
fn a_closed_pipe_is_a_quiet_exit() {
    let home = Home::new();
    let line = Line::silent(&home);
    home.write("big", ts_com_exchange().repeat(20_000));
    for source in ["big", "port"] {
        let mut child = home
            .command(BINARY)
            .args(["decode", source])
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        drop(child.stdout.take());
        assert!(eventually(|| {
            line.write(ts_com_exchange());
            child.try_wait().unwrap().is_some()
        }));
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), String::from_utf8_lossy(&output.stderr).as_ref()), (Some(0), ""));
    }
    assert!(line.is_as_found());
}

#[test]
fn another_holder_of_the_port_is_named_and_left_alone_unless_told_to_share() {
    let home = Home::new();
    let line = Line::silent(&home);
    let holder = home.spawn(home.command("sh").args(["-c", "exec 3<>port; echo held; exec sleep 60"]));
    holder.wait_for("held");
    home.run("sniff port").expect(2, &[&format!("(process {})", holder.child.id()), "--watch"]);
    assert!(line.is_as_found());
    home.run("sniff port --share --for 100ms").expect(0, &[]);
}

#[test]
fn bytes_waiting_from_before_are_accounted_for_but_given_no_time_and_are_no_reply() {
    let home = Home::new();
    let line = Line::silent(&home);
    line.write(ts_com().1);
    let records = home.run("sniff port --for 300ms --json").json();
    assert!(records.len() == 1 && records[0]["time"].is_null());
    line.write(ts_com().1);
    home.run("send port ts-com 1 read --timeout 50ms --retries 0").expect(1, &["no reply"]);
}

#[test]
fn a_stalled_terminal_loses_no_bus_bytes() {
    let home = Home::new();
    let line = Line::silent(&home);
    let mut console = Console::start_with(&home, "port --record night.pcapng", (200, 50), &[]);
    console.sees("LISTEN ONLY").is_stalled.store(true, std::sync::atomic::Ordering::Relaxed);
    // Whole redraws fill the terminal's buffer at once.
    for _ in 0..40 {
        console.write("\x0c");
        line.write(ts_com_exchange().repeat(100));
        pause(10);
    }
    assert!(eventually(|| recorded_bytes(&home, "night.pcapng") == spaced(&ts_com_exchange().repeat(4000))));
    console.is_stalled.store(false, std::sync::atomic::Ordering::Relaxed);
    console.sees("8000 frames").quit();
}
