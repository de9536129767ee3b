//! Connecting to a server, and the ports whose bytes pass unchanged: `tcp://` and `modbus-tcp://`.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::net::sockopt;

use super::rfc2217::{self, SERVER_TIME_LIMIT};
use super::telnet::is_greeting;
use crate::link::name::PortName;
use crate::link::options::{Direction, PortOptions};
use crate::link::transport::{OpenedLink, Transport};

/// A Telnet server greets one round trip after the connection is made. This allows for its own delay.
const GREETING_DELAY: Duration = Duration::from_millis(200);
/// Some servers send each command of their greeting in a packet of its own.
const REST_OF_GREETING: Duration = Duration::from_millis(30);

const SPEAKS_TELNET: &str = "the server speaks Telnet, which would be taken for bytes on the bus. Use rfc2217:// in \
                             place of tcp://, or set the server to raw TCP";

struct Raw {
    stream: TcpStream,
    name: PortName,
}

/// Gives the connection, and how long making it took.
fn connect(server: &str) -> Result<(TcpStream, Duration)> {
    let addresses = server
        .to_socket_addrs()
        .map_err(|_| anyhow!("cannot look up {server}; check the name, or give the IP address"))?;
    let mut failure = io::Error::from(ErrorKind::NotFound);
    for address in addresses {
        let began = Instant::now();
        match TcpStream::connect_timeout(&address, SERVER_TIME_LIMIT) {
            Ok(stream) => return Ok((stream, began.elapsed())),
            Err(error) => failure = error,
        }
    }
    bail!("cannot connect to {server}: {failure}. Check that the server is running and listens on this port")
}

fn set_up(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    stream.set_write_timeout(Some(SERVER_TIME_LIMIT))?;
    // A server that loses power closes nothing; without probes a listener would wait for ever.
    sockopt::set_socket_keepalive(stream, true)?;
    sockopt::set_tcp_keepidle(stream, Duration::from_secs(10))?;
    sockopt::set_tcp_keepintvl(stream, Duration::from_secs(3))?;
    Ok(sockopt::set_tcp_keepcnt(stream, 3)?)
}

/// What the server says unasked within `limit`, left in the socket to be read.
fn first_bytes(stream: &TcpStream, limit: Duration) -> io::Result<Vec<u8>> {
    let mut buffer = [0; 64];
    stream.set_read_timeout(Some(limit))?;
    let mut count = stream.peek(&mut buffer).unwrap_or(0);
    if (1..6).contains(&count) && buffer[0] == 0xFF {
        thread::sleep(REST_OF_GREETING);
        count = stream.peek(&mut buffer).unwrap_or(0);
    }
    stream.set_read_timeout(None)?;
    Ok(buffer[..count].to_vec())
}

pub fn open(server: &str, options: &PortOptions) -> Result<OpenedLink> {
    let name = &options.name;
    ensure!(
        options.direction == Direction::Auto,
        "{name} cannot do kernel RS-485 mode or RTS control; set the direction on the server and leave out --direction"
    );
    let (stream, round_trip) = connect(server)?;
    set_up(&stream)?;
    let mut may_yet_greet = false;
    match name {
        PortName::Rfc2217(_) => {
            if !options.speaks_first {
                wait_for_greeting(&stream).with_context(|| name.to_string())?;
            }
            return rfc2217::open(stream, options).with_context(|| name.to_string());
        }
        PortName::Tcp(_) => {
            let first = first_bytes(&stream, GREETING_DELAY + round_trip * 2)?;
            ensure!(!is_greeting(&first), "{name}: {SPEAKS_TELNET}");
            may_yet_greet = first.is_empty();
        }
        PortName::ModbusTcp(_) | PortName::Serial(_) => {}
    }
    Ok(OpenedLink {
        input: File::from(OwnedFd::from(stream.try_clone()?)),
        transport: Box::new(Raw { stream, name: name.clone() }),
        unescape: Box::new(move |bytes| {
            // Three bytes alone may be the start of a frame, which there is no time to wait for here.
            if std::mem::take(&mut may_yet_greet) && bytes.len() > 3 && is_greeting(bytes) {
                return Err(io::Error::other(SPEAKS_TELNET));
            }
            Ok(bytes.to_vec())
        }),
        waiting: Vec::new(),
        remarks: Vec::new(),
    })
}

/// A raw server would put our negotiation on its bus, so the server must speak first.
fn wait_for_greeting(stream: &TcpStream) -> Result<()> {
    let first = first_bytes(stream, SERVER_TIME_LIMIT)?;
    ensure!(
        !first.is_empty(),
        "the server did not begin RFC 2217, so nothing was sent to it. Turn that on there, or use tcp://. If it has \
         closed the connection, another client may hold its port; if it waits for the client to begin, pass \
         --speak-first"
    );
    ensure!(is_greeting(&first), rfc2217::NOT_SPOKEN);
    Ok(())
}

impl Transport for Raw {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes)
    }

    fn can_retune(&self) -> Result<()> {
        ensure!(self.name.has_line(), "a modbus-tcp:// port has no line settings; set them on the gateway");
        bail!("a tcp:// port cannot change its line settings; set them on the server, or use rfc2217://")
    }
}
