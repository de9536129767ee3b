//! Opening and closing a real port changes nothing for the bus or for any other program.

use crate::bus::Bus;
use crate::guest::{self, Guest, without_root};
use crate::machine::{in_time, python};
use crate::support::pause;
use crate::support::traffic::{ts_com, ts_com_exchange};

/// How many bytes one run of `sniff` transmits, with bytes arriving from the instant that the port opens until it closes.
fn transmits_on_a_saturated_bus(guest: &Guest, bus: &Bus, is_root: bool) -> usize {
    let sniff = format!("tap485 sniff {} --for 200ms > /dev/null", bus.port);
    let command = if is_root { sniff } else { without_root(&sniff) };
    bus.reset();
    bus.while_saturated(|| guest.run(&command).expect(0, &[]));
    bus.received().len()
}

#[test]
fn once_a_port_has_been_opened_nothing_is_ever_echoed() {
    let guest = guest::turn();
    for bus in guest.buses() {
        guest.run(&format!("tap485 sniff {0} --for 100ms; stty -a -F {0}", bus.port)).expect(0, &[" -echo "]);
        assert_eq!([true, false, false].map(|is_root| transmits_on_a_saturated_bus(&guest, bus, is_root)), [0; 3]);
    }
}

#[test]
#[ignore = "a measurement, for docs/ports.md"]
fn measure_the_echo_at_first_open() {
    let guest = guest::turn();
    for bus in guest.buses() {
        let run = |is_root: bool| {
            guest.make_fresh(bus);
            transmits_on_a_saturated_bus(&guest, bus, is_root)
        };
        println!("{}: bytes echoed at 20 first opens without root: {:?}", bus.port, [false; 20].map(run));
        println!("{}: and with root: {:?}", bus.port, [true; 20].map(run));
    }
}

#[test]
fn sharing_leaves_the_holders_settings_pins_and_lock_alone() {
    let guest = guest::turn();
    for bus in guest.buses() {
        let holder = guest.start(&format!("{} -S /tests/guest/holder.py {}", python(), bus.port));
        holder.wait_for("holding");
        let sniff = format!("tap485 sniff {}", bus.port);
        guest.run(&sniff).expect(2, &[&format!("(process {})", holder.pid), "--watch"]);
        guest.run(&format!("{sniff} --share --line 8N1")).expect(2, &["at 19200 8E1"]);
        let sniffer = guest.start(&format!("{sniff} --share"));
        sniffer.wait_for("at 19200 8E1");
        bus.write(ts_com_exchange());
        sniffer.wait_for("25.6");
        sniffer.stop().expect(0, &["taken from that program"]);
        guest.run("touch stop");
        holder.finish().expect(0, &["changed: []"]);
    }
}

#[test]
fn without_root_a_port_that_root_holds_is_seen_to_be_held() {
    let guest = guest::turn();
    for (bus, sign) in [(&guest.uart, "interrupt"), (&guest.ftdi, "driver")] {
        let sniff = without_root(&format!("tap485 sniff {} --for 100ms", bus.port));
        assert!(!guest.run(&sniff).expect(0, &[]).stderr.contains("cannot tell"));
        let holder = guest.start(&format!("sh -c 'stty 19200; echo holding; exec sleep 600' < {}", bus.port));
        holder.wait_for("holding");
        guest.run(&sniff).expect(2, &["in use by another program", sign, "--watch"]);
        guest.run(&format!("stty -F {}", bus.port)).expect(0, &["19200"]);
        holder.stop();
    }
    // This driver gives no sign either way.
    guest.run("chmod 666 /dev/hvc0");
    guest.run(&without_root("tap485 sniff /dev/hvc0 -b 38400 --for 100ms")).expect(0, &["cannot tell"]);
}

#[test]
fn a_lock_file_counts_while_its_process_lives() {
    let guest = guest::turn();
    let sniff = without_root("tap485 sniff /dev/ttyS1 --for 100ms");
    let locker = guest.start("sleep 600");
    guest.put("/run/lock/LCK..ttyS1", format!("{:10}\n", locker.pid));
    guest.run(&sniff).expect(2, &[&format!("(process {})", locker.pid), "LCK..ttyS1"]);
    locker.stop();
    guest.run(&sniff).expect(0, &[]);
}

#[test]
fn the_kernels_console_is_refused_unless_told_and_a_getty_gets_its_own_advice() {
    let guest = guest::turn();
    for name in ["/dev/ttyS0", "/dev/console"] {
        guest.run(&format!("tap485 send {name} ts-com 1 read")).expect(2, &["kernel's console", "--allow-console"]);
    }
    assert_eq!(guest.kernel_console.received(), [0u8; 0]);
    let told = guest.run("tap485 sniff /dev/ttyS0 --allow-console --for 100ms");
    assert!(!told.stderr.contains("kernel's console"), "{}", told.stderr);

    let getty = guest.start("getty -L 9600 ttyS1");
    assert!(in_time(|| String::from_utf8_lossy(&guest.uart.received()).contains("login")));
    let sniff = "tap485 sniff /dev/ttyS1";
    for command in [sniff.to_owned(), without_root(sniff)] {
        assert!(!guest.run(&command).expect(2, &["serial-getty@ttyS1"]).stderr.contains("usermod"));
    }
    getty.stop();
    guest.run("chown root:tty /dev/ttyS1; chmod 620 /dev/ttyS1");
    guest.run(&without_root(sniff)).expect(2, &["will not help", "serial-getty@ttyS1"]);
    guest.run("chown root:44 /dev/ttyS1; chmod 660 /dev/ttyS1; echo uucp:x:44: >> /etc/group");
    guest.run(&without_root(sniff)).expect(2, &["usermod -aG uucp"]);
}

#[test]
fn another_adapter_under_the_same_name_is_left_alone_and_the_first_is_taken_back() {
    let guest = guest::turn();
    guest.ftdi.script(vec![ts_com()]);
    let poller = guest.start("tap485 poll /dev/ttyUSB0 --device ts-com:1 --every 300ms --timeout 30s --yes");
    poller.wait_for("25.6");
    guest.unplug();
    poller.wait_for("disconnected");
    guest.ftdi.reset();
    guest.plug("OTHER");
    poller.wait_for("different adapter");
    assert_eq!(guest.ftdi.received(), [0u8; 0]);
    guest.unplug();
    guest.plug_back();
    poller.wait_for("reconnected");
    assert!(in_time(|| guest.ftdi.received().starts_with(&ts_com().0)));
}

#[test]
fn a_rate_that_the_uart_cannot_make_is_refused_and_finds_no_device() {
    let guest = guest::turn();
    guest.uart.be_modbus_device([689, 256]);
    for (asked, real) in [(230_400, "9600"), (76800, "57600")] {
        guest.run(&format!("tap485 sniff /dev/ttyS1 -b {asked}")).expect(2, &[&format!("would run at {real}")]);
        let scan = guest.run(&format!("tap485 scan /dev/ttyS1 --bauds {asked} --addresses 1 --protocol modbus --yes"));
        assert!(scan.code != Some(0) && scan.stdout.is_empty(), "{}", scan.stdout);
        assert!(scan.stderr.contains(&format!("cannot run at {asked}")), "{}", scan.stderr);
        guest.run(&format!("tap485 sniff /dev/ttyUSB0 -b {asked} --for 100ms")).expect(0, &[]);
    }
    assert_eq!(guest.uart.received(), [0u8; 0]);
    guest.run("tap485 sniff /dev/ttyS1 -b 14400 --line 7E2 --for 100ms; stty -F /dev/ttyS1").expect(0, &["9600"]);
}

#[test]
fn mark_parity_left_by_another_program_is_cleared_and_breaks_are_counted() {
    let guest = guest::turn();
    guest.run("/usr/bin/stty -F /dev/ttyS1 parenb cmspar").expect(0, &[]);
    let doctor = guest.listen(&guest.uart, "doctor --line 8E1 --for 1h --json");
    guest.run("/usr/bin/stty -a -F /dev/ttyS1").expect(0, &["parenb -parodd -cmspar"]);
    assert_eq!(guest.machine.monitor("chardev-send-break uart"), "");
    guest.wait_until("grep -q '^1:.*brk:' /proc/tty/driver/serial");
    pause(100);
    let report = doctor.stop();
    assert!(report.stdout.contains(r#""breaks":1"#), "{}", report.stdout);
    guest.run("/usr/bin/stty -F /dev/ttyS1 -cmspar");
}

#[test]
fn however_it_ends_the_transmitter_is_left_off() {
    let guest = guest::turn();
    // This reads the UART's pins without opening it.
    let is_rts_raised = || guest.run("grep '^1:' /proc/tty/driver/serial").expect(0, &[]).stdout.contains("RTS");
    for (direction, before, is_raised_to_listen) in [("rts-inverted", "hupcl", true), ("rts", "-hupcl", false)] {
        for signal in ["TERM", "KILL"] {
            guest.run(&format!("stty -F /dev/ttyS1 -parmrk {before}"));
            let sniffer = guest.start(&format!("tap485 sniff /dev/ttyS1 --direction {direction}"));
            let is_listening = || {
                guest.uart.write(ts_com_exchange());
                sniffer.output().stdout.contains("25.6")
            };
            assert!(in_time(is_listening));
            assert_eq!(is_rts_raised(), is_raised_to_listen, "{direction}, listening");
            sniffer.signal(signal);
            sniffer.finish();
            assert_eq!(is_rts_raised(), is_raised_to_listen, "{direction}, after {signal}");
        }
        guest.make_fresh(&guest.uart);
        guest.uart.script(vec![ts_com()]);
        let send = format!("tap485 send /dev/ttyS1 ts-com 1 read --timeout 30s --yes --direction {direction}");
        guest.run(&send).expect(0, &["25.6"]);
        assert_eq!(is_rts_raised(), is_raised_to_listen, "{direction}, after sending");
    }
    // An FTDI's pins cannot be read while it is closed, but the kernel lowers them only under HUPCL.
    let script = "tap485 sniff /dev/ttyUSB0 --direction rts-inverted --for 100ms && stty -a -F /dev/ttyUSB0";
    guest.run(script).expect(0, &["-hupcl"]);
    for bus in guest.buses() {
        guest.run(&format!("tap485 sniff {} --direction kernel", bus.port)).expect(2, &["no kernel RS-485 mode"]);
    }
}

#[test]
fn the_transmitter_stays_on_until_the_last_byte_whatever_signals_arrive() {
    let guest = guest::turn();
    let is_rts_raised = || guest.run("grep '^1:' /proc/tty/driver/serial").expect(0, &[]).stdout.contains("RTS");
    // The emulated UART stalls in the middle of the frame for as long as its wire is not read.
    let (release, held) = std::sync::mpsc::channel::<()>();
    guest.uart.answer(move |_| held.recv().map(|()| Vec::new()).unwrap_or_default());
    let frame = "55".repeat(900);
    let sender = guest.start(&format!("tap485 send /dev/ttyS1 -b 115200 --direction rts --yes hex {frame}"));
    guest.wait_until(&format!("grep -q until_sent /proc/{}/wchan", sender.pid));
    for signal in ["STOP", "CONT", "TERM"] {
        sender.signal(signal);
        pause(300);
        assert!(is_rts_raised(), "after {signal}");
    }
    drop(release);
    sender.finish();
    assert!(in_time(|| guest.uart.received() == [0x55; 900]) && !is_rts_raised());
}
