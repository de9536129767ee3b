//! The serial ports of this machine, read from sysfs without opening any.
//!
//! `serialport::available_ports` leaves out the on-board UARTs of ARM boards and panics without sysfs.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;

const TTY_CLASS: &str = "/sys/class/tty";

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct PortInfo {
    pub path: PathBuf,
    /// A name that survives replugging and reboots.
    pub stable_path: Option<PathBuf>,
    pub description: String,
    /// Vendor and product, as `0403:6001`.
    pub usb_id: Option<String>,
}

fn attribute(directory: &Path, name: &str) -> Option<String> {
    fs::read_to_string(directory.join(name)).ok().map(|text| text.trim().to_owned())
}

fn driver(tty: &Path) -> Option<String> {
    Some(fs::read_link(tty.join("device/driver")).ok()?.file_name()?.to_string_lossy().into_owned())
}

/// A CH340 answers the request for error counts, and they stay at zero whatever happens.
pub fn reports_errors(port: &Path) -> bool {
    let name = port.canonicalize().ok().and_then(|path| path.file_name().map(ToOwned::to_owned));
    !name.and_then(|name| driver(&Path::new(TTY_CLASS).join(name))).is_some_and(|driver| driver.starts_with("ch34"))
}

pub fn missing(path: &Path) -> String {
    format!("{} does not exist. Check that the adapter is plugged in; `tap485 ports` lists the ports", path.display())
}

pub fn list() -> Vec<PortInfo> {
    list_under(Path::new(TTY_CLASS), Path::new("/dev"))
}

fn list_under(class: &Path, dev: &Path) -> Vec<PortInfo> {
    let entries = |directory: &Path| fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path());
    let stable: Vec<PathBuf> =
        ["serial/by-id", "serial/by-path"].iter().flat_map(|it| entries(&dev.join(it))).collect();
    let describe = |tty: PathBuf| {
        let device = tty.join("device").canonicalize().ok()?;
        let path = dev.join(tty.file_name()?);
        // Type 0 is a slot that the 8250 driver reserves with no UART behind it.
        (attribute(&tty, "type").as_deref() != Some("0") && path.exists()).then_some(())?;
        let usb = device.ancestors().find(|directory| directory.join("idVendor").exists());
        let usb_words =
            |usb| ["manufacturer", "product", "serial"].into_iter().filter_map(move |name| attribute(usb, name));
        let name = usb.map(|usb| usb_words(usb).collect::<Vec<_>>().join(" ")).filter(|name| !name.is_empty());
        Some(PortInfo {
            stable_path: stable.iter().find(|link| link.canonicalize().ok() == path.canonicalize().ok()).cloned(),
            description: name.unwrap_or_else(|| if usb.is_some() { "USB adapter" } else { "on-board UART" }.to_owned()),
            usb_id: usb
                .and_then(|usb| Some(format!("{}:{}", attribute(usb, "idVendor")?, attribute(usb, "idProduct")?))),
            path,
        })
    };
    let mut ports: Vec<_> = entries(class).filter_map(describe).collect();
    ports.sort_by_key(|port| (port.usb_id.is_none(), port.path.clone()));
    ports
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::os::unix::fs::symlink;

    #[test]
    fn usb_adapters_come_first_with_their_names_and_empty_slots_are_left_out() {
        let root = tempfile::tempdir().unwrap();
        let at = |path: &str| root.path().join(path);
        for directory in ["usb/1-1/1-1:1.0", "platform/uart", "dev/serial/by-id"] {
            fs::create_dir_all(at(directory)).unwrap();
        }
        for (name, device) in [("ttyUSB0", "usb/1-1/1-1:1.0"), ("ttyAMA0", "platform/uart"), ("ttyS3", "platform/uart")]
        {
            fs::create_dir_all(at("class").join(name)).unwrap();
            symlink(at(device), at("class").join(name).join("device")).unwrap();
            fs::write(at("dev").join(name), "").unwrap();
        }
        fs::write(at("class/ttyS3/type"), "0\n").unwrap();
        for (name, text) in
            [("idVendor", "0403\n"), ("idProduct", "6001\n"), ("manufacturer", "FTDI\n"), ("product", "FT232R\n")]
        {
            fs::write(at("usb/1-1").join(name), text).unwrap();
        }
        symlink("../../ttyUSB0", at("dev/serial/by-id/usb-FTDI")).unwrap();

        let usb = PortInfo {
            path: at("dev/ttyUSB0"),
            stable_path: Some(at("dev/serial/by-id/usb-FTDI")),
            description: "FTDI FT232R".into(),
            usb_id: Some("0403:6001".into()),
        };
        let uart =
            PortInfo { path: at("dev/ttyAMA0"), stable_path: None, description: "on-board UART".into(), usb_id: None };
        assert_eq!(list_under(&at("class"), &at("dev")), [usb, uart]);
        assert_eq!(list_under(&at("missing"), &at("dev")), []);
    }
}
