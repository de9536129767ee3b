//! A port's node in /dev, and what sysfs says about it. Nothing here opens the port.

use std::fs::{self, Metadata};
use std::io;
use std::ops::RangeInclusive;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};

const PSEUDO_TERMINAL_MAJORS: RangeInclusive<u32> = 136..=143;
/// The major and minor numbers of /dev/console.
const CONSOLE_ALIAS: (u32, u32) = (5, 1);

/// One file of a folder in sysfs.
pub fn attribute(folder: &Path, name: &str) -> Option<String> {
    fs::read_to_string(folder.join(name)).ok().map(|text| text.trim().to_owned())
}

/// The USB device that the sysfs folder `device` is part of.
pub fn usb_device_of(device: &Path) -> Option<&Path> {
    device.ancestors().find(|folder| folder.join("idVendor").exists())
}

/// Vendor and product, as `0403:6001`.
pub fn usb_id(usb_device: &Path) -> Option<String> {
    Some(format!("{}:{}", attribute(usb_device, "idVendor")?, attribute(usb_device, "idProduct")?))
}

/// Whether the kernel prints its messages on the terminal whose folder in sysfs is `tty`.
pub fn is_kernel_console(tty: &Path) -> bool {
    // Only on-board UARTs have the attribute; the list covers USB adapters too.
    let consoles = attribute(&tty.with_file_name("console"), "active").unwrap_or_default();
    attribute(tty, "console").as_deref() == Some("Y") || consoles.split_whitespace().any(|name| tty.ends_with(name))
}

pub struct DeviceNode {
    /// As the user gave it.
    pub path: PathBuf,
    pub metadata: Metadata,
    /// The kernel's name for it, such as `ttyUSB0`. A pseudo-terminal has none.
    pub kernel_name: Option<String>,
}

impl DeviceNode {
    pub fn at(path: &Path) -> io::Result<Self> {
        let metadata = path.metadata()?;
        let link = fs::read_link(format!("/sys/dev/char/{}:{}", major(metadata.rdev()), minor(metadata.rdev())));
        let kernel_name = link.ok().and_then(|folder| Some(folder.file_name()?.to_str()?.to_owned()));
        Ok(Self { path: path.into(), metadata, kernel_name })
    }

    pub fn is_device(&self) -> bool {
        self.metadata.file_type().is_char_device()
    }

    pub fn is_pseudo(&self) -> bool {
        PSEUDO_TERMINAL_MAJORS.contains(&major(self.metadata.rdev()))
    }

    /// Whether `other` is the same port. Hardware is the same under any name, as in a container, but each container
    /// numbers its own pseudo-terminals.
    pub fn is_same_as(&self, other: &Metadata) -> bool {
        other.file_type().is_char_device()
            && other.rdev() == self.metadata.rdev()
            && (!self.is_pseudo() || other.dev() == self.metadata.dev())
    }

    /// Its folder in sysfs.
    pub fn folder(&self) -> Option<PathBuf> {
        Some(Path::new("/sys/class/tty").join(self.kernel_name.as_ref()?))
    }

    pub fn number(&self, name: &str) -> Option<u32> {
        attribute(&self.folder()?, name)?.parse().ok()
    }

    pub fn driver(&self) -> Option<String> {
        let link = fs::read_link(self.folder()?.join("device/driver")).ok()?;
        Some(link.file_name()?.to_string_lossy().into_owned())
    }

    pub fn is_usb(&self) -> bool {
        let device = self.folder().and_then(|tty| tty.join("device").canonicalize().ok());
        device.is_some_and(|device| usb_device_of(&device).is_some())
    }

    pub fn is_kernel_console(&self) -> bool {
        let device = self.metadata.rdev();
        (major(device), minor(device)) == CONSOLE_ALIAS || self.folder().is_some_and(|tty| is_kernel_console(&tty))
    }

    /// A CH340 answers the request for error counts, and they stay at zero whatever happens.
    pub fn reports_errors(&self) -> bool {
        !self.driver().is_some_and(|driver| driver.starts_with("ch34"))
    }
}
