//! From what the user asked for to the method that will be used.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::kernel;
use super::news::Method;
use super::target::WatchedPort;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum WatchRequest {
    /// Kernel probes, or else a question about tracing.
    #[value(hide = true)]
    Auto,
    /// Probes in the kernel, which never hold the program up
    Kernel,
    /// Trace the program, which slows it; for kernels without probes
    Trace,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Choice {
    Ready(Method),
    /// Only tracing is possible. This says why and what it costs; the user must agree before it is used.
    AskToTrace(String),
}

const COST_OF_TRACING: &str =
    "The program can be traced instead, which slows each of its system calls until tap485 ends.";

pub fn choose(port: &Path, request: WatchRequest) -> Result<Choice> {
    WatchedPort::at(port)?;
    ensure!(
        rustix::process::geteuid().is_root(),
        "watching another program's port needs root. Run the same command with sudo"
    );
    if request == WatchRequest::Trace {
        return Ok(Choice::Ready(Method::Trace));
    }
    let Err(reason) = kernel::check() else { return Ok(Choice::Ready(Method::Kernel)) };
    let explanation = format!("kernel probes cannot be used here: {reason:#}. {COST_OF_TRACING}");
    if request == WatchRequest::Kernel {
        bail!("{explanation} For that, pass --watch=trace");
    }
    Ok(Choice::AskToTrace(explanation))
}
