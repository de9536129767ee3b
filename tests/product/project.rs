//! The shape of the project, and the help that comes from the binary.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::program::Home;

const COMMANDS: [&str; 10] =
    ["decode", "build", "send", "poll", "scan", "doctor", "sim", "ports", "completions", "man"];

fn sources(path: &Path) -> Vec<PathBuf> {
    path.read_dir().map_or_else(
        |_| vec![path.with_extension("rs")],
        |entries| entries.flat_map(|entry| sources(&entry.unwrap().path())).filter(|path| path.exists()).collect(),
    )
}

#[test]
fn modules_import_only_from_the_layers_above_them() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = fs::read_to_string(src.join("lib.rs")).unwrap();
    let layers: Vec<&str> = root.lines().filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';')).collect();
    assert!(layers.len() > 10);
    for (index, layer) in layers.iter().enumerate() {
        for file in sources(&src.join(layer)) {
            let text = fs::read_to_string(&file).unwrap();
            let below = layers[index + 1..].iter().find(|below| text.contains(&format!("crate::{below}::")));
            assert_eq!(below, None, "{} imports from below", file.display());
        }
    }
}

#[test]
fn every_command_has_an_example_a_completion_and_a_section_of_the_man_page() {
    let home = Home::new();
    let (man, completions) = (home.run("man").stdout, home.run("completions bash").stdout);
    for command in COMMANDS {
        home.run(&format!("{command} --help")).expect(0, &["Example", &format!("  tap485 {command}")]);
        assert!(
            man.contains(&format!("TAP485 {}", command.to_uppercase())) && completions.contains(command),
            "{command}"
        );
    }
    assert_cmd::Command::new(crate::support::program::BINARY).args(["ports", "--json"]).assert().success();
}
