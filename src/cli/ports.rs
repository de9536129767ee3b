//! `tap485 ports`.

use anyhow::Result;

use super::output::json;
use super::{Exit, print, say};
use crate::base::text::printable;
use crate::link::ports;

pub fn run(as_json: bool) -> Result<Exit> {
    let ports = ports::list();
    if ports.is_empty() {
        say("no serial ports found. Plug the adapter in and see what `dmesg` says, or try `tap485 --demo`");
    }
    for port in ports {
        let stable = port.stable_path.as_ref().map(|path| format!("  {}", path.display())).unwrap_or_default();
        let marks = if port.marks().is_empty() { String::new() } else { format!("  ({})", port.marks()) };
        let text = format!("{:<14} {}{marks}{stable}", port.path.display(), port.description);
        print(if as_json { json::line(&port) } else { format!("{}\n", printable(&text)).into() })?;
    }
    Ok(Exit::Done)
}
