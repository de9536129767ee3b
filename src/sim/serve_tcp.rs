//! The simulated Modbus devices behind a Modbus TCP gateway, on a loopback address.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use super::devices::Unit;
use crate::device::Device;
use crate::link::Line;
use crate::link::line::uart::Nanos;
use crate::protocol::Protocol;
use crate::protocol::modbus::{ModbusFraming, tcp};

/// A unit, and a function with up to 252 bytes.
const MESSAGE_LENGTHS: std::ops::RangeInclusive<usize> = 2..=254;
const EXCEPTION_BIT: u8 = 0x80;
/// The exception with which a gateway says that no device answered.
const NO_ANSWER: u8 = 0x0B;

struct Gateway {
    units: Mutex<Vec<Unit>>,
    began: Instant,
}

pub fn is_modbus(device: &Device) -> bool {
    device.protocol.family() == Protocol::ModbusRtu
}

/// Serves until the process ends, and gives the address taken.
pub fn serve_modbus_tcp(address: SocketAddr, devices: &[Device], line: Line, seed: u64) -> Result<SocketAddr> {
    ensure!(
        address.ip().is_loopback(),
        "the simulator serves only on a loopback address, so that nothing on the network takes it for a real \
         device; use 127.0.0.1:{}",
        address.port()
    );
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot serve on {address}; choose another port number, or 0 for any free one"))?;
    let mut random = fastrand::Rng::with_seed(seed);
    let unit =
        |device: &Device| Unit::new(&Device { protocol: Protocol::ModbusRtu, ..device.clone() }, line, random.f64());
    let gateway = Arc::new(Gateway { units: Mutex::new(devices.iter().map(unit).collect()), began: Instant::now() });
    let taken = listener.local_addr()?;
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let gateway = gateway.clone();
            thread::spawn(move || gateway.serve(client));
        }
    });
    Ok(taken)
}

impl Gateway {
    /// Ends when the client leaves, or sends what is not Modbus TCP.
    fn serve(&self, mut client: TcpStream) -> io::Result<()> {
        client.set_nodelay(true)?;
        loop {
            let mut header = [0; tcp::HEADER_LEN];
            client.read_exact(&mut header)?;
            let word = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
            let length = usize::from(word(tcp::LENGTH));
            if word(tcp::PROTOCOL_ID) != 0 || !MESSAGE_LENGTHS.contains(&length) {
                return Ok(());
            }
            let mut request = vec![0; length];
            client.read_exact(&mut request)?;
            client.write_all(&tcp::wrap(word(tcp::TRANSACTION), &self.answer(&request)))?;
        }
    }

    fn answer(&self, request: &[u8]) -> Vec<u8> {
        let (frame, now) = (ModbusFraming::Rtu.wrap(request), self.began.elapsed().as_nanos() as Nanos);
        let mut units = self.units.lock().unwrap_or_else(PoisonError::into_inner);
        let reply =
            units.iter_mut().find_map(|unit| Some(ModbusFraming::Rtu.unwrap(&unit.answer(&frame, now)?)?.into_owned()));
        reply.unwrap_or_else(|| vec![request[0], request[1] | EXCEPTION_BIT, NO_ANSWER])
    }
}
