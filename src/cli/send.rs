//! `tap485 send`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;

use super::args::{BusArgs, spelled};
use super::build::FRAME_HELP;
use super::output::Printer;
use super::port_args::PortArgs;
use super::runner::{Ending, Runner};
use super::setup::Setup;
use super::{Exit, build, pose, read_agreement, say};
use crate::base::time::parse_span;
use crate::command::risk;
use crate::live::Update;
use crate::master::Patience;
use crate::master::script::Status;
use crate::master::{DEFAULT_RETRIES, script};
use crate::protocol::{Kind, Origin};

#[derive(Args)]
#[command(after_help = FRAME_HELP.to_owned() + "\n\nExample:\n  tap485 send /dev/ttyUSB0 hh655 23 temp-alarm 25 45")]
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

pub fn run(args: SendArgs) -> Result<Exit> {
    let mut setup = Setup::new(&args.bus)?;
    let order = build::order(&args.frame, &setup.library)?;
    if let Some(consequence) = risk::consequence(&order, &setup.registry()).filter(|_| !args.yes) {
        pose(&consequence).and_then(|()| read_agreement())?;
    }
    // The profile that the frame names is the user's word too. Coming first, it yields to --device.
    setup.devices.splice(..0, order.device);
    let mut runner = Runner::open(&args.name, &setup, &args.port)?;
    runner.require_baud(&setup)?;
    // Read again, so that `now` is not as old as the question.
    let order = build::order(&args.frame, &setup.library)?;
    let (is_setting, line) = (order.setting.is_some(), runner.session.line());
    runner.session.sending.script.add(
        order,
        Patience { timeout: args.timeout, retries: args.retries },
        line,
        !args.no_read_back,
    );

    let (mut printer, mut exit, mut ours) = (Printer::new(args.json, false), Exit::Done, Vec::new());
    let ending = runner.run(
        None,
        &mut |update, _, out| match (update, update.record()) {
            (Update::Report(report), _) => {
                exit = exit.max(match report.status {
                    Status::Done | Status::Unconfirmed => Exit::Done,
                    Status::Refused => Exit::BusSaidNo,
                    Status::Failed => Exit::Refused,
                });
                match report.status {
                    Status::Done | Status::Unconfirmed if is_setting && !args.json => {
                        out.extend(format!("{}\n", report.text).bytes())
                    }
                    Status::Done if !is_setting => {}
                    _ => say(&report.text),
                }
            }
            (_, Some(record)) => {
                ours.extend((record.frame.origin == Origin::Sent).then_some(record.id));
                let is_anothers = match &record.answers {
                    Some(answered) => !ours.contains(&answered.id),
                    None => {
                        record.frame.origin == Origin::Heard
                            && record.frame.kind == Kind::Request
                            && record.frame.is_sound()
                    }
                };
                if !ours.is_empty() && !is_anothers {
                    printer.record(record, out);
                }
            }
            _ => {}
        },
        &mut |runner| runner.session.sending.script.is_empty(),
    )?;
    if ending == Ending::Interrupted {
        say(if ours.is_empty() { "interrupted" } else { "interrupted; the frame had been sent" });
        exit = Exit::Refused;
    }
    Ok(exit.max(runner.finish(&mut |_, _, _| {})))
}
