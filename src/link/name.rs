//! What the user calls a port.

use std::fmt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

const MODBUS_TCP_PORT: u16 = 502;

/// Character devices that are read as files.
const STREAMS: [&str; 4] = ["/dev/null", "/dev/zero", "/dev/urandom", "/dev/stdin"];

/// Each server is held as `host:port`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PortName {
    Serial(PathBuf),
    Tcp(String),
    Rfc2217(String),
    /// A server that takes Modbus TCP. Its bytes pass unchanged: the master frames them.
    ModbusTcp(String),
}

impl PortName {
    pub fn parse(text: &Path) -> Result<Self> {
        let Some((scheme, server)) = text.to_str().and_then(|text| text.split_once("://")) else {
            return Ok(Self::Serial(text.into()));
        };
        let (scheme, mut server) = (scheme.to_lowercase(), server.trim_end_matches('/').to_owned());
        let kind = match scheme.as_str() {
            "tcp" => Self::Tcp,
            "rfc2217" => Self::Rfc2217,
            "modbus-tcp" => Self::ModbusTcp,
            _ => bail!(
                "{scheme}:// is not a kind of port; use tcp://host:port, rfc2217://host:port or modbus-tcp://host"
            ),
        };
        // An IPv6 address has colons of its own, inside brackets.
        let lacks_number = !server.contains(':') || server.ends_with(']');
        if scheme == "modbus-tcp" && lacks_number {
            server = format!("{server}:{MODBUS_TCP_PORT}");
        }
        let is_whole = |(host, number): (&str, &str)| !host.is_empty() && number.parse::<u16>().is_ok();
        ensure!(
            server.rsplit_once(':').is_some_and(is_whole),
            "{} needs a host and a port number, like {scheme}://gateway:{}",
            text.display(),
            if scheme == "modbus-tcp" { MODBUS_TCP_PORT } else { 4001 }
        );
        Ok(kind(server))
    }

    /// Whether `source` names a port rather than a file. A missing path under /dev is a port that is unplugged.
    pub fn is_port(source: &Path) -> bool {
        if source.to_string_lossy().contains("://") {
            return true;
        }
        if STREAMS.iter().any(|stream| source == Path::new(stream)) {
            return false;
        }
        source.metadata().map_or(source.starts_with("/dev"), |found| found.file_type().is_char_device())
    }

    /// False where a baud rate means nothing, and none should be shown.
    pub fn has_line(&self) -> bool {
        !matches!(self, Self::ModbusTcp(_))
    }
}

impl fmt::Display for PortName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(out),
            Self::Tcp(server) => write!(out, "tcp://{server}"),
            Self::Rfc2217(server) => write!(out, "rfc2217://{server}"),
            Self::ModbusTcp(server) => write!(out, "modbus-tcp://{server}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_modbus_tcp_has_a_default_port_number() {
        let parsed = |text: &str| PortName::parse(Path::new(text)).ok().map(|name| name.to_string());
        assert_eq!(parsed("Modbus-TCP://plc/").as_deref(), Some("modbus-tcp://plc:502"));
        assert_eq!(parsed("modbus-tcp://[::1]").as_deref(), Some("modbus-tcp://[::1]:502"));
        assert_eq!(parsed("modbus-tcp://plc:1502").as_deref(), Some("modbus-tcp://plc:1502"));
        for wrong in ["modbus-tcp://", "modbus-tcp://plc:", "modbus-tcp://plc:70000", "tcp://plc", "udp://plc:1"] {
            assert_eq!(parsed(wrong), None, "{wrong}");
        }
    }
}
