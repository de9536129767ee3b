//! Serial servers, played by the test from the text of RFC 2217.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::eventually;
use crate::support::program::Home;
use crate::support::traffic::{bytes, ts_com_exchange};

const GREETING: &str = "FF FB 03 FF FB 00 FF FD 00 FF FD 2C";

/// The baud rate, the data bits, the parity (1 none, 3 even), the stop bits, and the flow control (1 none, 2 XON/XOFF).
type Settings = [u32; 5];

struct Server {
    url: String,
    settings: Arc<Mutex<Settings>>,
}

impl Server {
    /// `takes` is asked whether to accept each new value, by the number of its command.
    fn start(settings: Settings, takes: fn(u8, u32) -> bool) -> Self {
        let (listener, settings) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Mutex::new(settings)));
        let (url, shared) = (format!("rfc2217://{}", listener.local_addr().unwrap()), settings.clone());
        thread::spawn(move || listener.incoming().for_each(|client| drop(serve(client.unwrap(), &shared, takes))));
        Self { url, settings }
    }

    fn has(&self, settings: Settings) -> bool {
        eventually(|| *self.settings.lock().unwrap() == settings)
    }
}

fn serve(mut client: TcpStream, settings: &Mutex<Settings>, takes: fn(u8, u32) -> bool) -> std::io::Result<()> {
    client.write_all(&bytes(GREETING))?;
    let (mut heard, mut byte) = (Vec::new(), [0]);
    loop {
        client.read_exact(&mut byte)?;
        heard.push(byte[0]);
        let Some(start) = heard.windows(3).position(|it| it == [0xFF, 0xFA, 44]) else { continue };
        let [command, ref value @ .., 0xFF, 0xF0] = heard[start + 3..] else { continue };
        let asked = value.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte));
        let setting = &mut settings.lock().unwrap()[usize::from(command) - 1];
        if asked != 0 && takes(command, asked) {
            *setting = asked;
        }
        let answer = &setting.to_be_bytes()[4 - value.len()..];
        client.write_all(&[&[0xFF, 0xFA, 44, 100 + command], answer, &[0xFF, 0xF0]].concat())?;
        heard.clear();
    }
}

#[test]
fn a_server_keeps_its_line_unless_told_and_gets_everything_back() {
    let (home, found) = (Home::new(), [19200, 8, 3, 1, 2]);
    let server = Server::start(found, |_, _| true);
    for (flags, during) in
        [("", [19200, 8, 3, 1, 1]), ("-b 4800", [4800, 8, 3, 1, 1]), ("--line 8N2", [19200, 8, 1, 2, 1])]
    {
        let sniffer = home.start(&format!("sniff {} {flags}", server.url));
        sniffer.wait_for("at 19200 8E1");
        assert!(server.has(during), "{flags}");
        sniffer.stop().expect(0, &[]);
        assert!(server.has(found), "{flags}");
    }
}

#[test]
fn a_rate_that_another_client_has_set_since_is_left() {
    let (home, server) = (Home::new(), Server::start([19200, 8, 1, 1, 1], |_, _| true));
    let sniffer = home.start(&format!("sniff {} -b 9600", server.url));
    sniffer.wait_for("was at 19200");
    server.settings.lock().unwrap()[0] = 38400;
    sniffer.stop().expect(0, &[]);
    assert!(server.has([38400, 8, 1, 1, 1]));
}

#[test]
fn what_the_server_confirms_counts_and_not_what_was_asked() {
    let (home, found) = (Home::new(), [9600, 8, 1, 1, 2]);
    let server = Server::start(found, |command, value| command == 1 && value != 4800);
    let url = &server.url;
    home.run(&format!("sniff {url} -b 4800")).expect(2, &["refuses 4800 8N1", "confirms 9600 8N1"]);
    home.run(&format!("sniff {url} -b 19200 --line 8E1")).expect(2, &["refuses 19200 8E1"]);
    assert!(server.has(found));
    home.run(&format!("sniff {url} --for 100ms")).expect(0, &["keeps XON/XOFF on"]);
    let scan = home.run(&format!("scan {url} --bauds 4800 --addresses 1 --protocol modbus --yes"));
    assert!(scan.code != Some(0) && scan.stderr.contains("refuses 4800"), "{}", scan.stderr);
}

#[test]
fn a_raw_server_gets_no_telnet_whether_its_bus_is_silent_busy_or_looks_like_telnet() {
    for traffic in [Vec::new(), ts_com_exchange(), bytes("FF FD 01 9A 35"), bytes("01 03 02 FF FD 38 35")] {
        let (home, server) = (Home::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let running = home.start(&format!("sniff rfc2217://{}", server.local_addr().unwrap()));
        let (mut connection, mut received) = (server.accept().unwrap().0, Vec::new());
        connection.write_all(&traffic).unwrap();
        running.finish().expect(2, &["use tcp://"]);
        let _ = connection.read_to_end(&mut received);
        assert_eq!(received, [0u8; 0]);
    }
}

#[test]
fn a_server_that_waits_for_its_client_is_spoken_to_only_when_the_user_says_so() {
    let (home, server) = (Home::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let _running = home.start(&format!("sniff rfc2217://{} --speak-first", server.local_addr().unwrap()));
    let mut offer = [0; 9];
    server.accept().unwrap().0.read_exact(&mut offer).unwrap();
    assert_eq!(offer[..], bytes("FF FB 00 FF FD 00 FF FB 2C"));
}

#[test]
fn a_telnet_server_taken_for_a_raw_one_is_named_and_the_wiring_is_not_blamed() {
    let (home, server) = (Home::new(), Server::start([9600, 8, 1, 1, 1], |_, _| true));
    let said = home.run(&format!("doctor {} --for 1s", server.url.replace("rfc2217", "tcp")));
    assert!(said.code != Some(0) && said.stderr.contains("Use rfc2217://"), "{}", said.stderr);
    assert!(!said.stdout.contains("baud"), "{}", said.stdout);
}

#[test]
fn flow_control_by_a_pin_is_left_as_it_is() {
    for kind in [3, 17, 19] {
        let (home, server) = (Home::new(), Server::start([19200, 8, 1, 1, kind], |_, _| true));
        let sniffer = home.start(&format!("sniff {}", server.url));
        sniffer.wait_for("is left so");
        assert_eq!(server.settings.lock().unwrap()[4], kind);
    }
}

#[test]
fn a_server_that_refuses_binary_mode_is_not_used() {
    for refusal in ["FF FC 00", "FF FE 00"] {
        let (home, server) = (Home::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let running = home.start(&format!("send rfc2217://{} ts-com 1 read", server.local_addr().unwrap()));
        let mut connection = server.accept().unwrap().0;
        connection.write_all(&bytes(&format!("FF FD 2C {refusal}"))).unwrap();
        running.finish().expect(2, &["binary mode"]);
    }
}

#[test]
fn nothing_is_sent_while_the_server_has_asked_for_a_pause() {
    let (home, server) = (Home::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let _running = home.start(&format!("poll rfc2217://{} --device t26:90", server.local_addr().unwrap()));
    let mut connection = server.accept().unwrap().0;
    let settings = "FF FA 2C 66 08 FF F0  FF FA 2C 67 01 FF F0  FF FA 2C 68 01 FF F0  FF FA 2C 69 01 FF F0";
    connection.write_all(&bytes(GREETING)).unwrap();
    let (mut heard, mut byte) = (Vec::new(), [0]);
    while !heard.ends_with(&bytes("FF FA 2C 01 00 00 00 00 FF F0")) {
        connection.read_exact(&mut byte).unwrap();
        heard.push(byte[0]);
    }
    connection.write_all(&bytes(&format!("{settings} FF FA 2C 65 00 00 25 80 FF F0  FF FA 2C 6C FF F0"))).unwrap();
    connection.set_read_timeout(Some(std::time::Duration::from_millis(2500))).unwrap();
    assert!(connection.read_exact(&mut byte).is_err(), "{byte:02X?} came during the pause");
    connection.set_read_timeout(Some(std::time::Duration::from_secs(20))).unwrap();
    connection.write_all(&bytes("FF FA 2C 6D FF F0")).unwrap();
    connection.read_exact(&mut byte).unwrap();
    assert_eq!(byte, [90]);
}
