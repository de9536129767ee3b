//! Running the real binary, with a home folder of its own.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::eventually;

pub const BINARY: &str = env!("CARGO_BIN_EXE_tap485");

/// A scratch folder that is also the home and the working folder of what runs in it.
pub struct Home(TempDir);

pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"))).collect()
}

impl Output {
    pub fn json(&self) -> Vec<Value> {
        json_lines(&self.stdout)
    }

    /// Checks the exit status, and that each of `phrases` was said on either stream.
    #[track_caller]
    pub fn expect(self, code: i32, phrases: &[&str]) -> Self {
        let said = format!("{}{}", self.stdout, self.stderr);
        assert_eq!(self.code, Some(code), "{said}");
        for phrase in phrases {
            assert!(said.contains(phrase), "`{phrase}` is not in: {said}");
        }
        self
    }
}

impl Home {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    pub fn environment(&self) -> [(&'static str, PathBuf); 7] {
        let folders = [("HOME", ""), ("XDG_STATE_HOME", "state"), ("XDG_CONFIG_HOME", "config")]
            .map(|(name, it)| (name, self.path(it)));
        // Kernel probes belong in the guest's tests, never on the machine that runs these.
        let settings = [("TZ", "UTC"), ("LC_ALL", "C.UTF-8"), ("NO_COLOR", ""), ("TAP485_NO_PROBES", "1")]
            .map(|(name, value)| (name, value.into()));
        [&folders[..], &settings].concat().try_into().unwrap()
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.path("")).envs(self.environment()).stdin(Stdio::null());
        command
    }

    /// Starts `command` with its output going to files.
    pub fn spawn(&self, command: &mut Command) -> Running {
        let [stdout, stderr] =
            [(); 2].map(|()| tempfile::NamedTempFile::new_in(self.path("")).unwrap().keep().unwrap().1);
        let child = command.stdout(File::create(&stdout).unwrap()).stderr(File::create(&stderr).unwrap()).spawn();
        Running { child: child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")), stdout, stderr }
    }

    /// `arguments` are divided at spaces.
    pub fn start(&self, arguments: &str) -> Running {
        self.spawn(self.command(BINARY).args(arguments.split_whitespace()))
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.start(arguments).finish()
    }

    pub fn run_with(&self, arguments: &[&str], input: impl AsRef<[u8]>) -> Output {
        let mut running = self.spawn(self.command(BINARY).args(arguments).stdin(Stdio::piped()));
        // A refusal may come before all of the input has been taken.
        let _ = running.child.stdin.take().unwrap().write_all(input.as_ref());
        running.finish()
    }

    /// Serves simulated devices at `bus`.
    pub fn simulate(&self, arguments: &str) -> Running {
        let running = self.start(&format!("sim --link bus {arguments}"));
        running.wait_for("serving");
        running
    }
}

/// Killed on drop.
pub struct Running {
    pub child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Running {
    pub fn output(&self) -> Output {
        let [stdout, stderr] =
            [&self.stdout, &self.stderr].map(|path| String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned());
        Output { code: None, stdout, stderr }
    }

    #[track_caller]
    pub fn wait_for(&self, phrase: &str) {
        let said = || format!("{}{}", self.output().stdout, self.output().stderr);
        assert!(eventually(|| said().contains(phrase)), "`{phrase}` is not in: {}", said());
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn finish(mut self) -> Output {
        assert!(eventually(|| self.child.try_wait().unwrap().is_some()), "still running: {}", self.output().stderr);
        Output { code: self.child.wait().unwrap().code(), ..self.output() }
    }

    #[track_caller]
    pub fn stop(self) -> Output {
        self.signal(Signal::TERM);
        self.finish()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The records of `decode --json` for `input`.
#[track_caller]
pub fn decode(input: impl AsRef<[u8]>, flags: &[&str]) -> Vec<Value> {
    Home::new().run_with(&[&["decode", "--json"], flags].concat(), input).expect(0, &[]).json()
}

/// One key of each record, as text.
pub fn text_of(records: &[Value], key: &str) -> Vec<String> {
    records.iter().map(|record| record[key].as_str().map_or_else(|| record[key].to_string(), str::to_owned)).collect()
}

/// Each reading as `device quantity value unit`, with `?` after a guess.
pub fn readings(records: &[Value]) -> Vec<String> {
    let text = |reading: &Value| {
        let [device, quantity, unit] = ["device", "quantity", "unit"].map(|key| reading[key].as_str().unwrap());
        let channel = reading["channel"].as_u64().map(|channel| format!("#{channel}")).unwrap_or_default();
        format!(
            "{device}{channel}{} {quantity} {} {unit}",
            if reading["guessed"] == true { "?" } else { "" },
            reading["value"]
        )
    };
    records.iter().flat_map(|record| record["readings"].as_array().unwrap()).map(text).collect()
}

/// The value of the first field called `name`.
pub fn field<'a>(record: &'a Value, name: &str) -> &'a Value {
    &record["fields"]
        .as_array()
        .unwrap()
        .iter()
        .find(|field| field["name"] == name)
        .unwrap_or_else(|| panic!("no {name} in {record}"))["value"]
}
