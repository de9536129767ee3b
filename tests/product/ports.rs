//! Opening, sharing and closing a port without disturbing anyone.

mod servers;

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;

use rustix::fs::{FlockOperation, flock};
use rustix::termios::{ControlModes, InputModes, LocalModes, SpecialCodeIndex};

use crate::support::line::Line;
use crate::support::program::{Home, Running, text_of};
use crate::support::traffic::{rtu, spaced};

/// Another program, which has the port open and reads nothing.
fn hold(home: &Home) -> Running {
    let holder = home.spawn(home.command("sh").args(["-c", "exec 3<>port; echo held; exec sleep 600"]));
    holder.wait_for("held");
    holder
}

#[test]
fn echo_is_never_turned_back_on_and_the_rest_is_put_back() {
    let home = Home::new();
    let line = Line::silent(&home);
    line.change(|it| it.local_modes.insert(LocalModes::ECHO | LocalModes::ECHONL | LocalModes::ICANON));
    for command in ["sniff", "doctor"] {
        home.run(&format!("{command} port --for 100ms"));
        assert!(line.is_as_found() && line.settings().local_modes.contains(LocalModes::ICANON));
        line.write(b"a line\n");
        line.assert_nothing_was_sent();
    }
}

#[test]
fn what_another_program_left_behind_does_not_change_the_bytes() {
    let home = Home::new();
    let line = Line::silent(&home);
    line.change(|it| {
        it.control_modes.insert(ControlModes::CMSPAR | ControlModes::CRTSCTS);
        it.input_modes.insert(InputModes::IXON | InputModes::IXOFF | InputModes::ISTRIP | InputModes::ICRNL);
    });
    let sniffer = home.start("sniff port --line 8E1 --json");
    let frame = rtu("11 03 04 13 0D FF 00");
    line.wait_until_open().write(&frame);
    assert!(!line.settings().control_modes.intersects(ControlModes::CMSPAR | ControlModes::CRTSCTS));
    sniffer.wait_for(&spaced(&frame));
}

#[test]
fn sharing_adopts_the_holders_settings_warns_and_changes_nothing() {
    let home = Home::new();
    let line = Line::silent(&home);
    line.change(|it| {
        it.set_speed(19200).unwrap();
        it.special_codes[SpecialCodeIndex::VMIN] = 0;
    });
    let (before, _holder) = (format!("{:?}", line.settings()), hold(&home));
    home.run("sniff port --share -b 9600").expect(2, &["at 19200 8N1", "will not change"]);
    home.run("sniff port --share -b auto").expect(2, &["-b auto"]);
    home.run("sniff port --share --direction rts").expect(2, &["pins"]);
    home.run("doctor port --share --for 100ms").expect(1, &["Settings: 19200 8N1"]);
    home.run("sniff port --share -b 19200 --for 100ms").expect(0, &[]);
    let sniffer = home.start("sniff port --share --json");
    sniffer.wait_for("at 19200 8N1 with sleep");
    sniffer.wait_for("taken from that program");
    let frame = rtu("01 03 04 FF 00 FF FF");
    line.write(&frame);
    sniffer.wait_for(&spaced(&frame));
    assert_eq!(format!("{:?}", line.settings()), before);
    sniffer.stop().expect(0, &[]);
    assert_eq!(format!("{:?}", line.settings()), before);
}

#[test]
fn a_lock_on_the_port_is_a_holder_and_sharing_leaves_it_in_force() {
    let home = Home::new();
    let _line = Line::silent(&home);
    let open = || File::options().read(true).custom_flags(libc::O_NOCTTY).open(home.path("port")).unwrap();
    let locked = open();
    flock(&locked, FlockOperation::NonBlockingLockExclusive).unwrap();
    home.run("sniff port").expect(2, &["has a lock on the port", "--watch"]);
    home.run("sniff port --share --for 100ms").expect(0, &["sharing port at 300"]);
    assert!(flock(open(), FlockOperation::NonBlockingLockExclusive).is_err());
}

#[test]
fn settings_that_another_program_has_made_since_are_followed_and_left() {
    let home = Home::new();
    let line = Line::silent(&home);
    let sniffer = home.start("sniff port --json");
    line.wait_until_open().change(|it| {
        it.make_raw();
        it.set_speed(38400).unwrap();
    });
    let theirs = format!("{:?}", line.settings());
    // It has turned our error marks off, so FF 00 is now just that.
    let frame = rtu("01 03 04 FF 00 00 01");
    line.write(&frame);
    sniffer.wait_for(&spaced(&frame));
    sniffer.stop().expect(0, &["another program has set port to 38400 8N1"]);
    assert_eq!(format!("{:?}", line.settings()), theirs);
}

#[test]
fn a_program_that_opened_the_port_after_us_keeps_its_rate_and_loses_our_marks() {
    let home = Home::new();
    let line = Line::silent(&home);
    let sniffer = home.start("sniff port -b 19200");
    line.wait_until_open().let_anyone_open();
    let _holder = hold(&home);
    sniffer.stop().expect(0, &[]);
    assert_eq!(line.settings().output_speed(), 19200);
    assert!(!line.settings().input_modes.contains(InputModes::PARMRK));
}

#[test]
fn no_refusal_offers_to_share_and_watching_cannot_transmit() {
    let home = Home::new();
    let (line, _holder) = (Line::silent(&home), hold(&home));
    let refusal = home.run("doctor port").expect(2, &["sudo tap485 port --watch"]);
    assert!(!refusal.stderr.contains("--share"));
    for command in ["send port ts-com 1 read", "poll port --device ts-com:1", "scan port", "sweep port 1"] {
        home.run(&format!("{command} --watch=trace --yes")).expect(2, &["--watch"]);
    }
    for flag in ["--share", "-b auto", "--direction rts"] {
        home.run(&format!("sniff port --watch=trace {flag}")).expect(2, &["--watch"]);
    }
    line.assert_nothing_was_sent();
}

#[test]
fn the_simulator_serves_modbus_tcp_to_several_clients_on_loopback_only() {
    use std::io::{Read, Write};
    let home = Home::new();
    home.run("sim --modbus-tcp 0.0.0.0:1502").expect(2, &["loopback"]);
    home.run("sim --modbus-tcp 0 --device t26:5").expect(2, &["no Modbus device"]);
    let sim = home.start("sim --modbus-tcp 0");
    sim.wait_for("modbus-tcp://127.0.0.1:");
    let url = sim.output().stderr.split_whitespace().last().unwrap().to_owned();
    let mut client = std::net::TcpStream::connect(url.trim_start_matches("modbus-tcp://")).unwrap();
    // Two requests in one segment: the address of the transmitter, then a unit that is not there.
    client.write_all(&[0, 7, 0, 0, 0, 6, 2, 3, 0, 0, 0, 1, 0, 8, 0, 0, 0, 6, 9, 3, 0, 0, 0, 1]).unwrap();
    let mut replies = [0; 20];
    client.read_exact(&mut replies).unwrap();
    assert_eq!(spaced(&replies), "00 07 00 00 00 05 02 03 02 00 02 00 08 00 00 00 03 09 83 0B");
    let records = home.run(&format!("send {url} ts-com 1 read --json")).expect(0, &["humidity"]).json();
    assert_eq!(text_of(&records, "protocol"), ["modbus-tcp"; 2]);
}
