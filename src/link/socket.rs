//! A serial server, raw (`tcp://`) or with port control (`rfc2217://`).

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::net::sockopt;

use super::telnet::{self, Telnet};
use super::{Direction, Line, Opened, PortName, PortOptions, Transport};

const PATIENCE: Duration = Duration::from_secs(3);

struct Socket {
    stream: TcpStream,
    is_telnet: bool,
}

fn connect(host: &str) -> Result<TcpStream> {
    let addresses =
        host.to_socket_addrs().map_err(|_| anyhow!("cannot look up {host}; check the name, or give the IP address"))?;
    let mut failure = io::Error::from(ErrorKind::NotFound);
    for address in addresses {
        match TcpStream::connect_timeout(&address, PATIENCE) {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    bail!("cannot connect to {host}: {failure}. Check that the serial server is running and listens on this port")
}

pub(super) fn open(host: &str, options: &PortOptions) -> Result<Opened> {
    ensure!(
        options.direction == Direction::Auto,
        "{} cannot do kernel RS-485 mode or RTS control; set the direction on the serial server and \
         leave out --direction",
        options.name
    );
    let mut stream = connect(host)?;
    stream.set_nodelay(true)?;
    stream.set_write_timeout(Some(PATIENCE))?;
    // A server that loses power closes nothing; without probes a listener would wait for ever.
    sockopt::set_socket_keepalive(&stream, true)?;
    sockopt::set_tcp_keepidle(&stream, Duration::from_secs(10))?;
    sockopt::set_tcp_keepintvl(&stream, Duration::from_secs(3))?;
    sockopt::set_tcp_keepcnt(&stream, 3)?;

    let is_telnet = matches!(options.name, PortName::Rfc2217(_));
    let (mut telnet, mut waiting) = (Telnet::default(), Vec::new());
    if is_telnet {
        waiting = negotiate(&mut stream, &mut telnet, options.line).with_context(|| options.name.to_string())?;
    }
    let mut answers = stream.try_clone()?;
    Ok(Opened {
        input: File::from(OwnedFd::from(stream.try_clone()?)),
        transport: Box::new(Socket { stream, is_telnet }),
        waiting,
        unescape: Box::new(move |bytes| {
            if !is_telnet {
                return bytes.to_vec();
            }
            let (data, answer) = telnet.receive(bytes);
            let _ = answers.write_all(&answer);
            data
        }),
    })
}

/// Agrees on RFC 2217 and sets the line. Gives back any bus bytes that arrived meanwhile.
fn negotiate(stream: &mut TcpStream, telnet: &mut Telnet, line: Line) -> Result<Vec<u8>> {
    const REFUSAL: &str = "the server does not speak RFC 2217; turn that on there, or use tcp://";
    let mut data = Vec::new();
    let mut listen = |telnet: &mut Telnet, patience: Duration, done: &dyn Fn(&Telnet, &[u8]) -> bool| -> Result<bool> {
        let (deadline, mut buffer) = (Instant::now() + patience, [0; 1024]);
        while !done(telnet, &data) {
            let Some(left) = deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero()) else {
                return Ok(false);
            };
            stream.set_read_timeout(Some(left))?;
            match (&*stream).read(&mut buffer) {
                Ok(0) => bail!("the server closed the connection; another client may hold its port"),
                Ok(count) => {
                    let (bytes, answer) = telnet.receive(&buffer[..count]);
                    // A raw server would put our negotiation on the bus.
                    ensure!(telnet.has_spoken() || bytes.is_empty(), REFUSAL);
                    data.extend(bytes);
                    (&*stream).write_all(&answer)?;
                }
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(true)
    };
    listen(telnet, Duration::from_millis(500), &|telnet, _| telnet.has_spoken())?;
    (&*stream).write_all(&telnet.offer())?;
    ensure!(listen(telnet, PATIENCE, &|telnet, _| telnet.controls_port)?, REFUSAL);
    (&*stream).write_all(&telnet::line_commands(line))?;
    listen(telnet, PATIENCE, &|telnet, _| telnet.baud.is_some())?;
    stream.set_read_timeout(None)?;
    match telnet.baud {
        Some(baud) if baud != line.baud => {
            bail!("the server stays at {baud} baud and refuses {}; use -b {baud}", line.baud)
        }
        _ => Ok(data),
    }
}

impl Transport for Socket {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.is_telnet { self.stream.write_all(&telnet::escape(bytes)) } else { self.stream.write_all(bytes) }
    }

    fn set_line(&mut self, line: Line) -> Result<()> {
        ensure!(
            self.is_telnet,
            "a tcp:// port cannot change its line settings; set them on the server, or use rfc2217://"
        );
        Ok(self.stream.write_all(&telnet::line_commands(line))?)
    }
}
