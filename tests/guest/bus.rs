//! The wire behind one of the guest's ports, played by the test.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::thread;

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

    /// Forgets what was received, and answers nothing.
    pub fn reset(&self) {
        *self.listening.lock().unwrap() = Listening::default();
    }
}
