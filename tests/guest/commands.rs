//! The console and every command that opens a port, on both drivers.

use crate::guest;
use crate::support::program::readings;
use crate::support::traffic::{rtu, ts_com, ts_com_exchange};

/// Emulation on a busy machine can hold a reply up for seconds.
const PATIENT: &str = "--timeout 30s --yes";

#[test]
fn the_console_listens_in_silence_and_transmits_when_told() {
    let guest = guest::turn();
    for bus in guest.buses() {
        let (console, terminal) = guest.start_on_terminal(&format!("tap485 {}", bus.port));
        terminal.sees("LISTEN ONLY");
        bus.write(ts_com_exchange());
        terminal.sees("25.6 °C").press("\x03");
        console.finish().expect(0, &[]);
        assert_eq!(bus.received(), [0u8; 0]);

        let (console, terminal) = guest.start_on_terminal(&format!("tap485 {} --tx", bus.port));
        bus.script(vec![ts_com()]);
        terminal.sees("9600").press(":ts-com 1 read\r").sees("25.6 °C").press("\x03");
        console.finish().expect(0, &[]);
        assert!(bus.received().starts_with(&ts_com().0));
    }
}

#[test]
fn the_commands_that_listen_hear_every_byte_and_send_none() {
    let guest = guest::turn();
    let with_ff = rtu("01 03 04 FF 00 FF FF");
    for bus in guest.buses() {
        let sniffer = guest.listen(bus, "sniff --json --record night.pcapng");
        bus.write([ts_com_exchange(), ts_com().0, with_ff.clone()].concat());
        sniffer.wait_for("FF 00 FF FF");
        let live = sniffer.stop().expect(0, &[]).json();
        let replayed = guest.run("tap485 decode night.pcapng --json; rm night.pcapng").json();
        assert_eq!((live.len(), &replayed), (4, &live));

        let doctor = guest.listen(bus, "doctor --for 1h --record night.pcapng");
        bus.write([ts_com_exchange().repeat(10), rtu("01 03 00 07 00 01"), rtu("01 03 02 12 34")].concat());
        guest.wait_until("tap485 decode night.pcapng | grep -q '12 34' && rm night.pcapng");
        doctor.stop().expect(0, &["22 frames"]);

        let learner = guest.listen(bus, "learn --for 1h");
        learner.stop().expect(1, &[]);
        assert_eq!(bus.received(), [0u8; 0]);
    }
}

#[test]
fn the_commands_that_transmit_reach_a_device() {
    let guest = guest::turn();
    for bus in guest.buses() {
        let run = |command: &str, rest: &str| guest.run(&format!("tap485 {command} {} {rest} {PATIENT}", bus.port));
        bus.be_modbus_device([689, 256]);
        run("send", "modbus 1 read-holding 0 2").expect(0, &["689"]);
        assert_eq!(bus.received(), ts_com().0);
        let polled = run("poll", "--device ts-com:1 --count 1 --json").expect(0, &[]).json();
        assert_eq!(readings(&polled), ["ts-com:1 humidity 68.9 %RH", "ts-com:1 temperature 25.6 °C"]);
        assert_eq!(run("scan", "--protocol modbus --addresses 1 --json").expect(0, &[]).json()[0]["address"], 1);
        let swept = run("sweep", "1 --range 0-3 --json").expect(0, &[]).json();
        assert_eq!(swept[0]["values"], serde_json::json!([689, 256]));
    }
}

#[test]
fn ports_lists_both_drivers_and_marks_the_console() {
    let guest = guest::turn();
    let ports = guest.run("tap485 ports --json").expect(0, &["TAP1", "0403:6001"]).json();
    let listed: Vec<_> = ports.iter().map(|port| (port["path"].as_str().unwrap(), port["console"] == true)).collect();
    assert_eq!(listed, [("/dev/ttyUSB0", false), ("/dev/ttyS0", true), ("/dev/ttyS1", false)]);
    guest.run("tap485 ports").expect(0, &["(kernel console"]);
}
