//! Every event of a source of any size, within reach in bounded memory.
//!
//! Events are kept as they come out of the analysis, so a file of any format, a pipe and a port are all alike here.
//! They are packed in blocks, and a few facts about each block stay in memory, so a jump unpacks only the block that it
//! lands in. Nothing here has a thread: long work is done in slices, each up to a deadline that the caller gives.
//!
//! - [`events`]: the [`Archive`] itself, and finding an event by its time or record
//! - [`selection`]: the rows that a filter or folding leaves, searched for in slices; [`folding`]: repeated polls
//! - [`sensor_history`]: what the sensors showed at any event; [`timeline`]: frames and errors over the whole run
//! - [`blocks`]: the index, and the blocks lately unpacked; [`rows`]: positions, and sets of them
//! - [`packing`]: a block as bytes; [`store`]: where those bytes are kept

mod blocks;
mod events;
mod folding;
mod packing;
mod rows;
mod selection;
mod sensor_history;
mod store;
#[cfg(test)]
mod tests;
mod timeline;

pub use events::{Archive, Keep};
pub use rows::{Heading, Position};
pub use selection::{Lookup, RowFilter, Selection, Wanted};
pub use timeline::Column;
