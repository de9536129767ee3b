//! Every command and flag. The comments here are the help text.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum, value_parser};

use crate::base::time::parse_span;
use crate::capture;
use crate::link::line::parse_baud;
use crate::link::{Direction, Fault, Format};
use crate::master::{DEFAULT_RETRIES, LISTEN_FIRST, poller, scan_plan, script};

/// A terminal console and protocol analyzer for RS-485: Modbus, HH655, T26 and M5000.
///
/// With no command, opens the console on SOURCE, or a picker of ports. It only listens until told otherwise.
#[derive(Parser)]
#[command(name = "tap485", version, args_conflicts_with_subcommands = true, max_term_width = 100)]
#[command(
    after_help = "Examples:\n  tap485 --demo\n  tap485 /dev/ttyUSB0 -b 19200 --line 8E1\n  tap485 night.pcapng\n\n\
Exit status: 0 done; 1 the bus said no; 2 bad usage, unreadable input, port unavailable or action refused."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub console: ConsoleArgs,
}

#[derive(Subcommand)]
pub enum Command {
    /// Print one line a frame from a port, a file or standard input. Never transmits
    #[command(visible_alias = "sniff")]
    #[command(
        after_help = "Examples:\n  tap485 decode --hex '01 03 00 00 00 02 C4 0B'\n  tap485 sniff /dev/ttyUSB0 --record night.pcapng\n  tap485 decode night.pcapng --filter 'address 5 and errors'"
    )]
    Decode(DecodeArgs),
    /// Print the bytes of a frame without sending it
    #[command(after_help = FRAME_HELP.to_owned() + "\n\nExample:\n  tap485 build modbus 1 read-holding 0x20 2")]
    Build(BuildArgs),
    /// Send a frame, and print it and its reply
    #[command(after_help = FRAME_HELP.to_owned() + "\n\nExample:\n  tap485 send /dev/ttyUSB0 hh655 23 temp-alarm 25 45")]
    Send(SendArgs),
    /// Read the known devices again and again
    #[command(after_help = "Example:\n  tap485 poll /dev/ttyUSB0 --device ts-com:1 --device t26:5 --every 5s --csv")]
    Poll(PollArgs),
    /// Find devices, with read-only requests
    #[command(after_help = "Example:\n  tap485 scan /dev/ttyUSB0 --protocol modbus --addresses 1-20 --save bus.toml")]
    Scan(ScanArgs),
    /// Listen, and say what is wrong with the wiring. Never transmits
    #[command(after_help = "Example:\n  tap485 doctor /dev/ttyUSB0 --for 30s > report.txt")]
    Doctor(DoctorArgs),
    /// Serve simulated devices behind a pseudo-terminal
    #[command(after_help = "Example:\n  tap485 sim --link /tmp/bus --master --fault no-bias")]
    Sim(SimArgs),
    /// List serial ports, without opening any
    #[command(after_help = "Example:\n  tap485 ports --json")]
    Ports {
        /// Print one JSON object a port
        #[arg(long)]
        json: bool,
    },
    /// Print completions for a shell
    #[command(after_help = "Example:\n  tap485 completions bash > ~/.local/share/bash-completion/completions/tap485")]
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    #[command(after_help = "Example:\n  tap485 man | man -l -")]
    Man,
}

const FRAME_HELP: &str = "Frames:
  modbus 1 read-holding 0x20 2      read-input, read-coils, read-discrete alike
  modbus 1 write-register 4 -5      write-registers 4 2 20, write-coil 3 on, write-coils 0 1 0 1
  hh655 23 read                     hh655 identify, hh655 set-address 23
  hh655 23 set-date 2010-02-15      set-time 10:02:15, either with `now`; address 99 is everyone
  hh655 23 temp-alarm 25.0 45.0     humidity-alarm 42.5 86.0, emergency on|off, blink on|off
  t26 5 read                        m5000 7 read, ts-com 1 read, th-transmitter 1 read
  th-transmitter 1 set baud 19200   any writable register of a profile; `get baud` reads one
  hex 01 03 00 00 00 02 +crc16      raw bytes; +crc16, +crc8 or +xor appends a checksum";

#[derive(Clone, Copy, PartialEq)]
pub enum Baud {
    Fixed(u32),
    Auto,
}

fn baud_or_auto(text: &str) -> Result<Baud, String> {
    if text.eq_ignore_ascii_case("auto") { Ok(Baud::Auto) } else { parse_baud(text).map(Baud::Fixed) }
}

fn spelled(span: Duration) -> String {
    humantime::format_duration(span).to_string()
}

fn size(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_lowercase();
    let digits = lower.trim_end_matches(char::is_alphabetic);
    let unit = lower[digits.len()..].trim_end_matches('b');
    let units = [
        ("", 1u64),
        ("k", 1000),
        ("m", 1_000_000),
        ("g", 1_000_000_000),
        ("ki", 1 << 10),
        ("mi", 1 << 20),
        ("gi", 1 << 30),
    ];
    let bytes = digits
        .trim()
        .parse::<f64>()
        .ok()
        .zip(units.iter().find(|(name, _)| *name == unit))
        .map(|(count, (_, size))| count * *size as f64);
    bytes
        .filter(|bytes| *bytes >= 1000.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "write a size of 1 kB or more, like 500kB or 10MiB".to_owned())
}

/// What is on the bus.
#[derive(Args, Default)]
#[command(next_help_heading = "The bus")]
pub struct BusArgs {
    /// Baud rate, or `auto` to find it by listening. For a file, the rate it was read at [default: 9600]
    #[arg(short, long, value_name = "N|auto", value_parser = baud_or_auto)]
    pub baud: Option<Baud>,
    /// Data bits, parity and stop bits [default: 8N1]
    #[arg(long, value_name = "8N1")]
    pub line: Option<Format>,
    /// Name a device, like ts-com:1, hh655:23 or meter.toml:9 (repeatable)
    #[arg(long = "device", value_name = "PROFILE:ADDRESS")]
    pub devices: Vec<String>,
    /// A bus file: line settings and devices, in TOML
    #[arg(long, value_name = "FILE")]
    pub bus: Option<PathBuf>,
    /// Load a Modbus profile of your own (repeatable)
    #[arg(long = "profile", value_name = "FILE")]
    pub profiles: Vec<PathBuf>,
}

/// How to use a port.
#[derive(Args, Default)]
#[command(next_help_heading = "The port")]
pub struct PortArgs {
    /// Write everything to a new pcapng file
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Start another recording file at this size, like 10MB
    #[arg(long, value_name = "SIZE", value_parser = size, requires = "record")]
    pub rotate: Option<u64>,
    /// Keep only the newest N recording files
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), requires = "rotate")]
    pub keep: Option<u32>,
    /// What switches the transceiver between listening and sending
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub direction: Direction,
    /// Open the port even though another program has it
    #[arg(long)]
    pub share: bool,
}

#[derive(Args)]
pub struct ConsoleArgs {
    /// A serial port, tcp://host:port, rfc2217://host:port, a capture file, or - for standard input
    #[arg(conflicts_with = "demo")]
    pub source: Option<PathBuf>,
    /// Run on a simulated bus with all five devices
    #[arg(long)]
    pub demo: bool,
    /// Give the demo's bus a fault
    #[arg(long, value_name = "NAME", requires = "demo", ignore_case = true)]
    pub fault: Option<Fault>,
    /// Start with transmitting unlocked
    #[arg(long)]
    pub tx: bool,
    /// Agree to risky frames with no prompt
    #[arg(long)]
    pub yes: bool,
    /// default, dark, light, high-contrast, monochrome, or a file of your own
    #[arg(long, value_name = "NAME|FILE")]
    pub theme: Option<String>,
    /// Show only the frames that match, like 'address 5 and errors'
    #[arg(long)]
    pub filter: Option<String>,
    /// Read a file as this, whatever it looks like
    #[arg(long, ignore_case = true, hide_possible_values = true)]
    pub format: Option<capture::Format>,
    /// Leave after this long
    #[arg(long = "for", value_name = "TIME", value_parser = parse_span)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub bus: BusArgs,
    #[command(flatten)]
    pub port: PortArgs,
}

#[derive(Args)]
pub struct SourceArgs {
    /// A serial port, tcp://host:port, rfc2217://host:port, a file, or - for standard input [default: -]
    pub source: Option<PathBuf>,
    /// Read these bytes, or this pasted log, instead
    #[arg(long, value_name = "TEXT", conflicts_with = "source", allow_hyphen_values = true)]
    pub hex: Option<String>,
    /// Read a file as this, whatever it looks like
    #[arg(long, ignore_case = true)]
    pub format: Option<capture::Format>,
    /// Stop listening after this long, like 10s
    #[arg(long = "for", value_name = "TIME", value_parser = parse_span)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub bus: BusArgs,
    #[command(flatten)]
    pub port: PortArgs,
}

#[derive(Args)]
pub struct DecodeArgs {
    /// Print one JSON object a record
    #[arg(long)]
    pub json: bool,
    /// Print one CSV row a record
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    /// Print only the records that match, like 'address 5 and errors'
    #[arg(long)]
    pub filter: Option<String>,
    /// At the end, write the devices overheard to a new bus file
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
pub struct DoctorArgs {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

#[derive(Args)]
pub struct BuildArgs {
    /// The frame, as one argument or several
    #[arg(required = true, allow_negative_numbers = true)]
    pub frame: Vec<String>,
    /// Print the frame as a JSON object, with its fields
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub bus: BusArgs,
}

#[derive(Args)]
pub struct SendArgs {
    /// A serial port, tcp://host:port or rfc2217://host:port
    #[arg(value_name = "PORT")]
    pub name: PathBuf,
    /// The frame, as one argument or several
    #[arg(required = true, allow_negative_numbers = true)]
    pub frame: Vec<String>,
    /// How long the device may take; the frames' own time on the wire is added
    #[arg(long, value_name = "TIME", value_parser = parse_span, default_value = spelled(script::DEFAULT_TIMEOUT))]
    pub timeout: Duration,
    /// How often to repeat a read that gets no good reply. A write is never repeated
    #[arg(long, value_name = "N", default_value_t = DEFAULT_RETRIES)]
    pub retries: u8,
    /// Do not read a setting back afterwards
    #[arg(long)]
    pub no_read_back: bool,
    /// Agree to a risky frame with no prompt
    #[arg(long)]
    pub yes: bool,
    /// Print one JSON object a record
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub bus: BusArgs,
    #[command(flatten)]
    pub port: PortArgs,
}

/// Taking over as the bus's master.
#[derive(Args)]
pub struct MasterArgs {
    /// A serial port, tcp://host:port or rfc2217://host:port
    #[arg(value_name = "PORT")]
    pub name: PathBuf,
    /// How long to listen for another master first
    #[arg(long, value_name = "TIME", value_parser = parse_span, default_value = spelled(LISTEN_FIRST))]
    pub listen: Duration,
    /// Start at once, even if there is another master
    #[arg(long)]
    pub yes: bool,
    /// Stop after this long
    #[arg(long = "for", value_name = "TIME", value_parser = parse_span)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub bus: BusArgs,
    #[command(flatten)]
    pub port: PortArgs,
}

#[derive(Args)]
pub struct PollArgs {
    /// The period for devices that have none of their own in the bus file
    #[arg(long, value_name = "TIME", value_parser = parse_span, default_value = spelled(poller::DEFAULT_PERIOD))]
    pub every: Duration,
    /// Stop after this many rounds
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    pub count: Option<u64>,
    /// How long a device may take; the frames' own time on the wire is added
    #[arg(long, value_name = "TIME", value_parser = parse_span, default_value = spelled(poller::DEFAULT_TIMEOUT))]
    pub timeout: Duration,
    /// How often to repeat a read that gets no good reply
    #[arg(long, value_name = "N", default_value_t = DEFAULT_RETRIES)]
    pub retries: u8,
    /// Print one JSON object a record
    #[arg(long)]
    pub json: bool,
    /// Print one CSV row a reading
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    #[command(flatten)]
    pub master: MasterArgs,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ScanProtocol {
    #[value(alias = "modbus-rtu")]
    Modbus,
    Hh655,
    T26,
    M5000,
}

#[derive(Args)]
pub struct ScanArgs {
    /// Look only for this (repeatable). The M5000 is the slow one: it allows one address a second
    #[arg(long = "protocol", value_name = "NAME", value_delimiter = ',', ignore_case = true)]
    pub protocols: Vec<ScanProtocol>,
    /// Like 1-20 or 1,3,10-12 [default: all]
    #[arg(long, value_name = "LIST")]
    pub addresses: Option<String>,
    /// Try each of these baud rates, like 9600,19200, or `all`
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub bauds: Vec<String>,
    /// Try each of these parities: none, even, odd, or `all`
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub parities: Vec<String>,
    /// How long a device may take; the frames' own time on the wire is added
    #[arg(long, value_name = "TIME", value_parser = parse_span, default_value = spelled(scan_plan::DEFAULT_TIMEOUT))]
    pub timeout: Duration,
    /// Write what was found to a new bus file, even if interrupted
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// Print one JSON object a device
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub master: MasterArgs,
}

#[derive(Args)]
pub struct SimArgs {
    /// Where to put a link to the pseudo-terminal
    #[arg(long, value_name = "PATH")]
    pub link: PathBuf,
    /// Add a master that polls the devices
    #[arg(long)]
    pub master: bool,
    /// Give the bus a fault. One that belongs to a device is given to the first
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub fault: Option<Fault>,
    /// Chooses the values, the latencies and the fault's details
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Stop after this long
    #[arg(long = "for", value_name = "TIME", value_parser = parse_span)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub bus: BusArgs,
}
