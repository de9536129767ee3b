//! `tap485 ports`.

use anyhow::Result;

use crate::base::text::printable;
use crate::cli::output::json;
use crate::cli::{Exit, print, say};
use crate::link::discover::ports;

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
