//! The product as its users meet it: the real binary, real pseudo-terminals and literal bytes. Needs only Rust.

#[path = "../support/mod.rs"]
mod support;

mod captures;
mod commissioning;
mod console;
mod decoding;
mod doctor;
mod field_cases;
mod language;
mod logs;
mod project;
mod recording;
mod resilience;
mod settings_files;
mod splitter;
mod transactions;
