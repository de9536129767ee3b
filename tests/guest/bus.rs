//! The wire behind one of the guest's ports, played by the test.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::thread;

use rustix::net::{SendFlags, send};

use crate::support::pause;
use crate::support::traffic::{ts_com_exchange, with_crc16};

type Device = Box<dyn FnMut(&[u8]) -> Vec<u8> + Send>;

#[derive(Default)]
struct Listening {
    received: Vec<u8>,
    device: Option<Device>,
}

pub struct Bus {
    /// The port's path in the guest.
    pub port: &'static str,
    stream: UnixStream,
    listening: Arc<Mutex<Listening>>,
}

impl Bus {
    pub fn new(port: &'static str, stream: UnixStream) -> Self {
        let listening = Arc::new(Mutex::new(Listening::default()));
        let (mut wire, shared) = (stream.try_clone().unwrap(), listening.clone());
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = wire.read(&mut buffer) {
                let mut listening = shared.lock().unwrap();
                listening.received.extend(&buffer[..count]);
                let answer = listening.device.as_mut().map(|device| device(&buffer[..count])).unwrap_or_default();
                drop(listening);
                let _ = wire.write_all(&answer);
            }
        });
        Self { port, stream, listening }
    }

    /// Bytes written while the port is closed wait, and all arrive when it is next opened.
    pub fn write(&self, bytes: impl AsRef<[u8]>) {
        (&self.stream).write_all(bytes.as_ref()).unwrap();
    }

    /// Every byte that the guest has transmitted during this test.
    pub fn received(&self) -> Vec<u8> {
        self.listening.lock().unwrap().received.clone()
    }

    /// `device` is given what the guest transmits, in pieces as small as a byte, and gives what to answer.
    pub fn answer(&self, device: impl FnMut(&[u8]) -> Vec<u8> + Send + 'static) {
        self.listening.lock().unwrap().device = Some(Box::new(device));
    }

    /// Answers each request in `table` with the reply beside it.
    pub fn script(&self, table: Vec<(Vec<u8>, Vec<u8>)>) {
        let mut heard = Vec::new();
        self.answer(move |bytes| {
            let mut answer = Vec::new();
            for &byte in bytes {
                heard.push(byte);
                if let Some((_, reply)) = table.iter().find(|(request, _)| heard.ends_with(request)) {
                    answer.extend(reply);
                    heard.clear();
                }
            }
            answer
        });
    }

    /// Plays a Modbus device at address 1 that has only these holding registers, from 0.
    pub fn be_modbus_device(&self, registers: [u16; 2]) {
        let mut heard = Vec::new();
        self.answer(move |bytes| {
            heard.extend(bytes);
            let Some((&[1, function, high, low, _, count], _)) = heard.split_first_chunk() else { return Vec::new() };
            if heard.len() < 8 {
                return Vec::new();
            }
            heard.clear();
            let start = usize::from(u16::from_be_bytes([high, low]));
            let reply = match registers.get(start..start + usize::from(count)) {
                Some(words) if function == 3 => {
                    [1, 3, 2 * count].into_iter().chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
                }
                _ => vec![1, function | 0x80, 2],
            };
            with_crc16(&reply)
        });
    }

    /// Runs `action` while the bus carries as many bytes as it can at 9600 baud.
    pub fn while_saturated<T: Send>(&self, action: impl FnOnce() -> T + Send) -> T {
        thread::scope(|scope| {
            let running = scope.spawn(action);
            // A write that would block is skipped: the socket is full, which is all that is wanted.
            while !running.is_finished() {
                let _ = send(&self.stream, &ts_com_exchange(), SendFlags::DONTWAIT);
                pause(17);
            }
            running.join().unwrap()
        })
    }

    /// Forgets what was received, and answers nothing.
    pub fn reset(&self) {
        *self.listening.lock().unwrap() = Listening::default();
    }
}
