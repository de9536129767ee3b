//! `cargo bench`: speed and memory beside tshark, and the console's cost. docs/performance.md quotes its output.
//!
//! It needs tshark and GNU time. `cargo bench -- decode` or `-- console` runs one half.

#[path = "../support/mod.rs"]
mod support;

mod console;
mod decode;

fn row(what: &str, measured: String, target: &str) {
    println!("| {what} | {measured} | {target} |");
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs this too, unoptimized and without the flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return;
    }
    for (name, run) in [("decode", decode::run as fn()), ("console", console::run)] {
        if arguments.len() == 1 || arguments.iter().any(|argument| argument == name) {
            println!("\n| {name} | measured | target |\n|---|---|---|");
            run();
        }
    }
}
