//! `tap485 build`.

use anyhow::Result;

use super::args::BuildArgs;
use super::output::json::{self, JsonRecord};
use super::setup::Setup;
use super::{Exit, pointing, print};
use crate::analysis::preview;
use crate::base::text::hex;
use crate::command::{self, Order};
use crate::device::Library;

/// The order that a command's arguments spell.
pub fn order(words: &[String], library: &Library) -> Result<Order> {
    let line = words.join(" ");
    command::parse(&line, library).map_err(|mistake| pointing(&mistake, &line))
}

pub fn run(args: BuildArgs) -> Result<Exit> {
    for frame in order(&args.frame, &Setup::new(&args.bus)?.library)?.frames {
        print(if args.json {
            json::line(&JsonRecord::of(&preview(frame)))
        } else {
            (hex(&frame.bytes) + "\n").into()
        })?;
    }
    Ok(Exit::Done)
}
