//! The refusals to open a port that have a way round, which a caller may offer.

/// Each holds the whole message.
#[derive(Clone, Debug, thiserror::Error)]
pub enum OpenRefusal {
    /// Another program has the port, and could be watched.
    #[error("{0}")]
    Held(String),
    #[error("{0}")]
    KernelConsole(String),
}
