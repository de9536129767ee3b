//! What we send in Modbus TCP, Modbus ASCII and DL/T 645, against other people's devices and masters.

use std::io::Read;
use std::net::{TcpListener, TcpStream};

use crate::support::eventually;
use crate::support::program::{Home, Running, readings, text_of};

fn python(home: &Home, script: &str, arguments: &[&str]) -> Running {
    let python = std::env::var("TAP485_PYTHON").unwrap_or("python3".into());
    home.spawn(
        home.command(&python).arg(format!("{}/tests/peers/{script}", env!("CARGO_MANIFEST_DIR"))).args(arguments),
    )
}

/// Runs `script` at the far end of a cable whose near end is `ours`.
fn on_a_cable(home: &Home, script: &str, mode: &str) -> [Running; 2] {
    let cable = home.spawn(home.command("socat").args(["pty,raw,echo=0,link=ours", "pty,raw,echo=0,link=theirs"]));
    assert!(eventually(|| home.path("ours").exists() && home.path("theirs").exists()));
    let peer = python(home, script, &[home.path("theirs").to_str().unwrap(), mode]);
    peer.wait_for("connected");
    [peer, cable]
}

fn tcp_server(home: &Home, mode: &str) -> (Running, u16) {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let server = python(home, "server.py", &[&port.to_string(), mode]);
    assert!(eventually(|| TcpStream::connect(("127.0.0.1", port)).is_ok()));
    (server, port)
}

/// Every verb, against the registers of server.py.
fn use_every_verb(home: &Home, port: &str, keyword: &str) {
    let send = |words: &str| home.run(&format!("send {port} {keyword} 1 {words}"));
    for write in ["write-register 10 -5", "write-registers 11 21.5 as f32", "write-coil 3 on", "write-coils 5 1 0 1"] {
        send(write).expect(0, &["wrote"]);
    }
    send("read-holding 10 3").expect(0, &["holding 10 = 65531 16812 0"]);
    send("read-input 0 2 as f32").expect(0, &["224.1"]);
    send("read-coils 2 6").expect(0, &["coils 2 = 0 1 0 1 0 1"]);
    send("read-discrete 0 3").expect(0, &["discrete 0 = 1 0 1"]);
    send("identify").expect(0, &["Acme", "X1"]);
    send("read-holding 500 1").expect(1, &["illegal data address"]);
}

#[test]
fn we_speak_modbus_tcp_to_pymodbus_and_mbpoll_reads_what_we_wrote() {
    let home = Home::new();
    let (_server, number) = tcp_server(&home, "tcp");
    let port = format!("modbus-tcp://127.0.0.1:{number}");
    use_every_verb(&home, &port, "modbus");
    let arguments = format!("-m tcp -p {number} -0 -1 -t 4:float -B -r 11 127.0.0.1");
    home.spawn(home.command("mbpoll").args(arguments.split(' '))).finish().expect(0, &["21.5"]);

    let found = home.run(&format!("scan {port} --addresses 1-3 --json --save found.toml")).expect(0, &[]).json();
    assert_eq!(
        (text_of(&found, "station"), text_of(&found, "protocol")),
        (vec!["modbus:1".into()], vec!["modbus-tcp".into()])
    );
    let polled =
        home.run(&format!("poll {port} --bus found.toml --device ts-com:1 --count 1 --json")).expect(0, &[]).json();
    assert_eq!(readings(&polled), ["ts-com:1 humidity 68.9 %RH", "ts-com:1 temperature 25.6 °C"]);
    let runs = home.run(&format!("sweep {port} 1 --table input --range 90-109 --json")).expect(0, &[]).json();
    assert_eq!((text_of(&runs, "start"), text_of(&runs, "count")), (vec!["90".into()], vec!["10".into()]));
    home.run(&format!("send tcp://127.0.0.1:{number} ts-com 1 read --retries 0")).expect(1, &[&port]);
}

#[test]
fn pymodbus_as_any_unit_is_one_device_and_answers_as_unit_0() {
    let home = Home::new();
    let (_server, number) = tcp_server(&home, "any");
    let port = format!("modbus-tcp://127.0.0.1:{number}");
    let found = home.run(&format!("scan {port} --json")).expect(0, &["listed once"]).json();
    assert_eq!(text_of(&found, "station"), ["modbus:1"]);
    home.run(&format!("send {port} ts-com 0 read")).expect(0, &["68.9"]);
}

#[test]
fn pymodbus_with_raw_frames_is_told_from_modbus_tcp_and_is_not_upset_by_the_check() {
    let home = Home::new();
    let (_server, number) = tcp_server(&home, "raw");
    home.run(&format!("send tcp://127.0.0.1:{number} ts-com 1 read --retries 0")).expect(0, &["68.9"]);
    home.run(&format!("send tcp://127.0.0.1:{number} modbus 1 write-registers 10 7")).expect(0, &["wrote"]);
    home.run(&format!("sweep modbus-tcp://127.0.0.1:{number} 1")).expect(1, &["passes raw bytes", "use tcp://"]);
}

#[test]
fn our_tcp_request_is_mbpolls_but_for_its_number() {
    let home = Home::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let number = listener.local_addr().unwrap().port();
    let request = |_running: Running| {
        let mut request = [0; 17];
        listener.accept().unwrap().0.read_exact(&mut request).unwrap();
        request[2..].to_vec()
    };
    let arguments = format!("-m tcp -p {number} -a 7 -0 -1 -t 4:float -r 8 127.0.0.1 21.5");
    assert_eq!(
        request(
            home.start(&format!("send modbus-tcp://127.0.0.1:{number} modbus 7 write-registers 8 21.5 as f32 cdab"))
        ),
        request(home.spawn(home.command("mbpoll").args(arguments.split(' '))))
    );
}

#[test]
fn we_speak_modbus_ascii_to_pymodbus() {
    let home = Home::new();
    let _peer = on_a_cable(&home, "server.py", "ascii");
    use_every_verb(&home, "ours", "modbus-ascii");
    let found = home.run("scan ours --protocol modbus-ascii --addresses 1-3 --json --save found.toml").expect(0, &[]);
    assert_eq!(text_of(&found.json(), "station"), ["modbus:1"]);
    home.run("poll ours --bus found.toml --count 1").expect(0, &["689 256"]);
    home.run("sweep ours 1 --device modbus-ascii:1 --range 95-104").expect(0, &["holding 95-99"]);
    home.write("bus.toml", "[[device]]\nprofile = 'ts-com'\naddress = 1\nprotocol = 'modbus-ascii'\n");
    let polled = home.run("poll ours --bus bus.toml --count 1 --json").expect(0, &[]).json();
    assert_eq!(text_of(&polled, "protocol"), ["modbus-ascii"; 2]);
    assert_eq!(readings(&polled), ["ts-com:1 humidity 68.9 %RH", "ts-com:1 temperature 25.6 °C"]);
}

#[test]
fn we_find_and_read_a_meter_of_pypis_dlt645() {
    let home = Home::new();
    let _peer = on_a_cable(&home, "masters_meter.py", "serve");
    home.run("send ours dlt645 identify").expect(0, &["000000000161"]);
    let found = home.run("scan ours --protocol dlt645 --json --save found.toml").expect(0, &[]).json();
    assert_eq!(text_of(&found, "station"), ["dlt645:000000000161"]);
    let polled = readings(&home.run("poll ours --bus found.toml --count 1 --json").expect(0, &[]).json());
    let values = ["forward-active-energy 1234.56 kWh", "voltage-a 229.5 V", "current-a 5.25 A", "active-power 1.2 kW"];
    assert_eq!(polled[..4], values.map(|value| format!("dlt645:000000000161 {value}")));
    assert_eq!(polled[5], "dlt645:000000000161 frequency 50.02 Hz");
}

#[test]
fn pypis_dlt645_reads_our_simulated_meter() {
    let home = Home::new();
    let _sim = home.simulate("--device dlt645:161");
    let said = python(&home, "masters_meter.py", &[home.path("bus").to_str().unwrap(), "read"]).finish().expect(0, &[]);
    let values: Vec<f64> = said.stdout.split_whitespace().map(|word| word.parse().unwrap()).collect();
    assert!((225.0..233.0).contains(&values[0]) && (49.9..50.1).contains(&values[1]), "{values:?}");
}
