//! The hardware behind a port's name, so that another adapter that takes the name is not mistaken for it.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::device_node::{DeviceNode, attribute, usb_device_of, usb_id};
use crate::link::name::PortName;

/// Serial numbers that many adapters have in common: the CP2102's default, and those of copies of the FT232R.
const COMMON_SERIAL_NUMBERS: [&str; 4] = ["0001", "0000", "00000000", "A50285BI"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Adapter {
    /// The same in any USB socket. `channel` tells apart the ports of an adapter that has several.
    Numbered {
        usb_id: String,
        serial_number: String,
        channel: String,
    },
    /// With no serial number of its own, all that can be compared is the model and where it is plugged in.
    Unnumbered {
        usb_id: String,
        socket: PathBuf,
        channel: String,
    },
    OnBoard(PathBuf),
    /// A server or a pseudo-terminal, which has nothing to compare.
    Virtual,
}

impl Adapter {
    /// `None` while there is nothing under the name.
    pub fn behind(name: &PortName) -> Option<Self> {
        let PortName::Serial(path) = name else { return Some(Self::Virtual) };
        let node = DeviceNode::at(path).ok()?;
        let device = node.folder().and_then(|tty| tty.join("device").canonicalize().ok());
        Some(device.map_or(Self::Virtual, |device| Self::of_device(&device)))
    }

    /// `device` is the port's folder under /sys/devices.
    fn of_device(device: &Path) -> Self {
        let Some(usb) = usb_device_of(device) else { return Self::OnBoard(device.into()) };
        let usb_id = usb_id(usb).unwrap_or_default();
        let interface = device.ancestors().find_map(|folder| attribute(folder, "bInterfaceNumber"));
        let channel = [interface, attribute(device, "port_number")].map(Option::unwrap_or_default).join(".");
        match attribute(usb, "serial") {
            Some(serial_number) if !serial_number.is_empty() && !COMMON_SERIAL_NUMBERS.contains(&&*serial_number) => {
                Self::Numbered { usb_id, serial_number, channel }
            }
            _ => Self::Unnumbered { usb_id, socket: usb.into(), channel },
        }
    }
}

/// When a pseudo-terminal, and the symbolic link that leads to it, were made. A link that outlives its terminal leads
/// to whoever gets that number next, such as someone logging in.
#[derive(Clone, Copy, Debug)]
pub struct PseudoLink {
    link_made: (i64, i64),
    terminal_made: (i64, i64),
}

impl PseudoLink {
    /// `None` for any other port.
    pub fn behind(name: &PortName) -> Option<Self> {
        let PortName::Serial(path) = name else { return None };
        let terminal = DeviceNode::at(path).ok().filter(DeviceNode::is_pseudo)?;
        let made = |file: &Metadata| (file.ctime(), file.ctime_nsec());
        Some(Self { link_made: made(&path.symlink_metadata().ok()?), terminal_made: made(&terminal.metadata) })
    }

    /// Whether the same link now leads to another terminal.
    pub fn is_left_over(self, name: &PortName) -> bool {
        Self::behind(name).is_some_and(|now| now.link_made == self.link_made && now.terminal_made != self.terminal_made)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;

    #[test]
    fn a_link_is_left_over_once_it_leads_to_a_newer_terminal() {
        use rustix::pty::{OpenptFlags, openpt, ptsname};
        let (folder, master) = (tempfile::tempdir().unwrap(), openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap());
        let link = folder.path().join("bus");
        std::os::unix::fs::symlink(ptsname(&master, Vec::new()).unwrap().to_str().unwrap(), &link).unwrap();
        let name = PortName::Serial(link);
        let now = PseudoLink::behind(&name).unwrap();
        assert!(!now.is_left_over(&name));
        assert!(PseudoLink { terminal_made: (1, 0), ..now }.is_left_over(&name));
        assert!(!PseudoLink { terminal_made: (1, 0), link_made: (1, 0) }.is_left_over(&name));
    }

    #[test]
    fn an_adapter_is_known_by_its_serial_number_or_else_by_its_socket() {
        let root = tempfile::tempdir().unwrap();
        let plug = |socket: &str, serial_number: &str, interface: &str, name: &str| {
            let usb = root.path().join(socket);
            let device = usb.join(interface).join(name);
            fs::create_dir_all(&device).unwrap();
            for (file, text) in [("idVendor", "10c4"), ("idProduct", "ea60"), ("serial", serial_number)] {
                fs::write(usb.join(file), text).unwrap();
            }
            fs::write(usb.join(interface).join("bInterfaceNumber"), interface).unwrap();
            Adapter::of_device(&device)
        };
        let numbered = plug("1-1", "7F3A", "00", "ttyUSB0");
        assert_eq!(numbered, plug("1-2", "7F3A", "00", "ttyUSB1"));
        assert_ne!(numbered, plug("1-1", "7F3B", "00", "ttyUSB0"));
        assert_ne!(numbered, plug("1-1", "7F3A", "01", "ttyUSB0"));
        for common in ["", "0001"] {
            let unnumbered = plug("1-1", common, "00", "ttyUSB0");
            assert_eq!(unnumbered, plug("1-1", common, "00", "ttyUSB1"));
            assert_ne!(unnumbered, plug("1-2", common, "00", "ttyUSB0"));
        }
    }
}
