//! The console and every command that opens a port, on both drivers.

use crate::guest;
use crate::support::traffic::{ts_com, ts_com_exchange};

#[test]
fn the_hosts_programs_run_in_the_guest() {
    let guest = guest::turn();
    guest.put("script.py", "import pymodbus; print('imported')");
    guest.run(&format!("{} script.py", crate::machine::python())).expect(0, &["imported"]);
    for bus in guest.buses() {
        bus.script(vec![ts_com()]);
        guest.run(&format!("mbpoll -m rtu -b 9600 -P none -0 -1 -o 9 -r 0 -c 2 {}", bus.port)).expect(0, &["689"]);
    }
    guest.unplug();
    guest.plug_back();
    guest.run(&guest::without_root("tap485 ports")).expect(0, &["TAP1"]);
}

#[test]
fn the_console_shows_a_bus_and_transmits_nothing() {
    let guest = guest::turn();
    for bus in guest.buses() {
        let (console, terminal) = guest.start_on_terminal(&format!("tap485 {}", bus.port));
        terminal.sees("LISTEN ONLY");
        bus.write(ts_com_exchange());
        terminal.sees("25.6 °C").press("\x03");
        console.finish().expect(0, &[]);
        assert_eq!(bus.received(), [0u8; 0]);
    }
}
