//! QEMU, under plain emulation so that it runs anywhere, and the sockets that lead into it.
//!
//! `TAP485_GUEST=arm64` with `TAP485_GUEST_BINARY=dist/tap485-aarch64` boots an ARM guest instead. That one cannot run
//! the host's programs: `fetch` unpacks packages into it.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, thread};

use crate::support::eventually;
use crate::support::program::BINARY;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

/// Far longer than a boot or any one command should take, so that a busy machine fails no test.
pub const TIME_LIMIT: Duration = Duration::from_secs(300);

pub const FIRST_ADAPTER: &str = "TAP1";

pub struct Machine {
    qemu: Child,
    shell: Mutex<BufReader<UnixStream>>,
    monitor: Mutex<BufReader<UnixStream>>,
    /// What QEMU itself has printed, which includes its trace events.
    pub log: Arc<Mutex<Vec<String>>>,
}

/// The host's ends of the guest's terminals.
pub struct Wires {
    pub kernel_console: UnixStream,
    pub uart: UnixStream,
    pub ftdi: UnixStream,
    pub terminal: UnixStream,
}

fn binary() -> PathBuf {
    env::var_os("TAP485_GUEST_BINARY").map_or(BINARY.into(), |path| Path::new(PROJECT).join(path))
}

/// The Python that has pymodbus, at the same path in the guest as on the host.
pub fn python() -> String {
    env::var("TAP485_PYTHON").unwrap_or("/usr/bin/python3".into())
}

/// Folders of the host, and where the guest sees each, read-only.
fn shared_folders(is_native: bool) -> Vec<(PathBuf, PathBuf)> {
    let mut folders = vec![
        (binary().parent().unwrap().into(), "/opt/build".into()),
        (Path::new(PROJECT).join("tests"), "/tests".into()),
    ];
    if is_native {
        folders.push(("/usr".into(), "/usr".into()));
        // A virtual environment's Python is a link into the installation that it was made from.
        let python = PathBuf::from(python());
        for program in [python.canonicalize().unwrap_or_default(), python] {
            let installation = program.ancestors().nth(2).filter(|folder| !folder.starts_with("/usr"));
            folders.extend(installation.map(|folder| (folder.into(), folder.into())));
        }
    }
    folders
}

fn qemu_command(architecture: &str) -> Command {
    let (program, board, uart) = match architecture {
        "amd64" => ("qemu-system-x86_64", "-machine pc", "isa-serial"),
        "arm64" => ("qemu-system-aarch64", "-machine virt -cpu cortex-a53", "pci-serial"),
        _ => panic!("TAP485_GUEST is amd64 or arm64"),
    };
    let fetched = Command::new(format!("{PROJECT}/tests/guest/fetch")).arg(architecture).status().unwrap();
    assert!(fetched.success(), "cannot fetch the guest's kernel");
    let arguments = format!(
        "{board} -accel tcg -m 768 -nodefaults -no-reboot -display none -nic none -kernel vmlinuz -initrd initrd.cpio
         -device {uart},chardev=kernel-console -device {uart},chardev=uart
         -device qemu-xhci -device usb-serial,id=adapter,chardev=ftdi,serial={FIRST_ADAPTER}
         -device virtio-serial-pci -device virtconsole,chardev=terminal -device virtserialport,chardev=shell,name=control
         -mon chardev=monitor,mode=control"
    );
    let mut command = Command::new(program);
    command.current_dir(format!("{PROJECT}/target/guest/{architecture}")).args(arguments.split_whitespace());
    // The kernel can be interrupted almost anywhere, as on a Raspberry Pi, which is harder on probes.
    let options = "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check preempt=full";
    command.args(["-append", options]);
    command
}

impl Machine {
    pub fn boot() -> (Self, Wires) {
        let architecture = env::var("TAP485_GUEST").unwrap_or("amd64".into());
        let mut command = qemu_command(&architecture);
        let folders = shared_folders(architecture == "amd64");
        for (tag, (folder, _)) in folders.iter().enumerate() {
            let options = "security_model=none,readonly=on,multidevs=remap";
            command.args(["-virtfs", &format!("local,path={},mount_tag=host{tag},{options}", folder.display())]);
        }
        let sockets = tempfile::tempdir().unwrap();
        let listeners = ["shell", "monitor", "kernel-console", "uart", "ftdi", "terminal"].map(|name| {
            let path = sockets.path().join(name);
            command.args(["-chardev", &format!("socket,id={name},path={}", path.display())]);
            UnixListener::bind(path).unwrap()
        });
        let spawned = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn();
        let mut qemu = spawned.expect("cannot run QEMU: apt-get install qemu-system-x86 cpio");
        let log = collect_lines(qemu.stderr.take().unwrap());
        let [shell, monitor, kernel_console, uart, ftdi, terminal] = listeners.map(|listener| {
            let mut stream = None;
            listener.set_nonblocking(true).unwrap();
            eventually(|| {
                stream = listener.accept().ok();
                stream.is_some()
            });
            stream.unwrap_or_else(|| panic!("QEMU did not start: {:?}", log.lock().unwrap())).0
        });
        let [shell, monitor] = [shell, monitor].map(|stream| {
            stream.set_read_timeout(Some(TIME_LIMIT)).unwrap();
            Mutex::new(BufReader::new(stream))
        });
        let machine = Self { qemu, shell, monitor, log };
        machine.qmp(serde_json::json!({"execute": "qmp_capabilities"}));
        machine.mount(&folders);
        (machine, Wires { kernel_console, uart, ftdi, terminal })
    }

    fn mount(&self, folders: &[(PathBuf, PathBuf)]) {
        let mut script = String::new();
        for (tag, (_, place)) in folders.iter().enumerate() {
            let (place, options) = (place.display(), "ro,trans=virtio,cache=loose,msize=262144");
            script += &format!("mkdir -p '{place}'; mount -t 9p -o {options} host{tag} '{place}'\n");
        }
        script += "for folder in lib lib64; do [ -e /$folder ] || ln -s usr/$folder /$folder; done\n";
        let name = binary().file_name().unwrap().to_string_lossy().into_owned();
        script += &format!("mkdir /opt/tap485; ln -s /opt/build/{name} /opt/tap485/tap485; tap485 --version");
        let said = self.shell(&format!("{{ {script}; }} 2>&1"));
        assert!(said.starts_with("tap485 "), "the binary does not run in the guest: {said}");
    }

    /// Has the guest's one lasting shell run `line`, and gives what it printed.
    pub fn shell(&self, line: &str) -> String {
        const END: &[u8] = b"<the command has ended>\n";
        let mut shell = self.shell.lock().unwrap();
        writeln!(shell.get_mut(), "{line}\necho '{}'", String::from_utf8_lossy(END).trim_end()).unwrap();
        let mut said = Vec::new();
        while !said.ends_with(END) {
            let count = shell.read_until(b'\n', &mut said).unwrap_or(0);
            assert!(count > 0, "the guest did not finish `{line}`. QEMU said: {:?}", self.log.lock().unwrap());
        }
        String::from_utf8_lossy(&said[..said.len() - END.len()]).into_owned()
    }

    fn qmp(&self, request: serde_json::Value) -> serde_json::Value {
        let mut monitor = self.monitor.lock().unwrap();
        writeln!(monitor.get_mut(), "{request}").unwrap();
        for line in monitor.by_ref().lines() {
            let mut answer: serde_json::Value = serde_json::from_str(&line.unwrap()).unwrap();
            assert!(answer["error"].is_null(), "{answer}");
            if let Some(result) = answer.get_mut("return") {
                return result.take();
            }
        }
        panic!("QEMU has ended: {:?}", self.log.lock().unwrap())
    }

    /// A command of QEMU's monitor. It prints nothing unless it fails.
    pub fn monitor(&self, line: &str) -> String {
        let request = serde_json::json!({"execute": "human-monitor-command", "arguments": {"command-line": line}});
        self.qmp(request).as_str().unwrap().to_owned()
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        let _ = self.qemu.kill();
        let _ = self.qemu.wait();
    }
}

fn collect_lines(stream: impl Read + Send + 'static) -> Arc<Mutex<Vec<String>>> {
    let lines = Arc::new(Mutex::new(Vec::new()));
    let shared = lines.clone();
    thread::spawn(move || {
        for line in BufReader::new(stream).lines().map_while(Result::ok) {
            shared.lock().unwrap().push(line);
        }
    });
    lines
}

/// Whether `condition` comes true in time. Asking costs the guest time too, so this asks less often than `eventually`.
pub fn in_time(mut condition: impl FnMut() -> bool) -> bool {
    let began = std::time::Instant::now();
    while !condition() {
        if began.elapsed() > TIME_LIMIT / 3 {
            return false;
        }
        thread::sleep(Duration::from_millis(100));
    }
    true
}
