//! Draws the console. A view reads the shared state, and changes only its own pane's.
//!
//! - [`canvas`]: writing lines into an area
//! - [`header`], [`footer`]: the top and bottom lines
//! - [`sensors`], [`bus`], [`frame`], [`command`], [`health`], [`device`], [`registers`]: the panes
//! - [`help`], [`picker`]: the screens that take the panes' place
//! - [`layout`]: where each goes

mod bus;
mod canvas;
mod command;
mod device;
mod footer;
mod frame;
mod header;
mod health;
mod help;
pub mod layout;
mod picker;
mod registers;
mod sensors;
