//! With no source given: the ports of this machine, and the demo.

use super::canvas::{Canvas, fit, plain, scroll};
use crate::console::app::App;
use crate::console::theme::Role;
use crate::link::ports::PortInfo;

const NAME_WIDTH: usize = 16;

pub fn draw(app: &App, ports: &[PortInfo], canvas: &mut Canvas) {
    canvas.is_focused = true;
    canvas.title("Choose a port", "↑ ↓ move, Enter opens, b sets the line");
    if ports.is_empty() {
        canvas.paragraph("No serial ports found. Plug an adapter in and start again, or try the demo.", Role::Warning);
    }
    let room = (canvas.height() / 2).max(1);
    app.cursors.page.set(room);
    for index in scroll(0, app.cursors.port, room, ports.len() + 1)..=ports.len() {
        let port = ports.get(index);
        let (name, description) = port.map_or(("demo".into(), "a simulated bus with all five devices"), |it| {
            (it.path.to_string_lossy(), &it.description)
        });
        let usb_id = port.and_then(|port| port.usb_id.as_ref()).map(|id| format!(" [{id}]")).unwrap_or_default();
        canvas.item(
            vec![(format!(" {}", fit(&name, NAME_WIDTH)), Role::Key), (format!("{description}{usb_id}"), Role::Text)],
            index == app.cursors.port,
        );
        canvas.line(plain(
            port.and_then(|port| port.stable_path.as_ref())
                .map(|path| format!("    {}", path.display()))
                .unwrap_or_default(),
            Role::Dim,
        ));
    }
    canvas.paragraph(
        "A port is only listened to until you unlock transmitting. You can also paste a log here, or \
         run tap485 FILE or tap485 tcp://host:port.",
        Role::Dim,
    );
}
