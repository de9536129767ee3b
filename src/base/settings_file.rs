//! TOML files that people edit: bus files, profiles, framings and themes.
//!
//! Every mistake is reported with its line and key.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow, ensure};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::encoding::{CodePage, FileText, decode_file};
use super::parse::parse_number;
use super::places::replace;
use super::text::{did_you_mean, plain_char, printable, quoted};

pub const LARGEST_FILE: u64 = 1 << 20;
/// Every kind of settings file is at its first format version. Keys have been added, but none has changed its meaning.
const FORMAT_VERSION: i64 = 1;

pub struct SettingsFile {
    pub name: String,
    pub text: String,
    /// In full, with links followed. Text from a pipe or a recording has none.
    pub path: Option<PathBuf>,
    guess: Option<CodePage>,
}

impl SettingsFile {
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read {name}; check the path"))?;
        ensure!(
            bytes.len() as u64 <= LARGEST_FILE,
            "{name} is over the 1 MiB limit for a settings file; check the path"
        );
        let FileText { text, guess } = decode_file(&bytes).map_err(|error| anyhow!("{name}, {error}"))?;
        let text = with_plain_spaces(text);
        Ok(Self { name, text, path: path.canonicalize().ok().filter(|path| path.is_file()), guess })
    }

    pub fn embedded(name: &str, text: &str) -> Self {
        Self { name: name.to_owned(), text: text.to_owned(), path: None, guess: None }
    }

    /// What to tell the user if the encoding is a guess.
    pub fn warning(&self) -> Option<String> {
        Some(self.guess?.warning(&self.name))
    }

    /// Puts `text`, which was made from this file's own, in its place. A wrong guess at the encoding would then be
    /// saved for good, so such a file is never rewritten.
    pub fn rewrite(&self, text: &str) -> Result<()> {
        let name = &self.name;
        ensure!(self.guess.is_none(), "{name} is not UTF-8, so it was not changed. Save it as UTF-8, and try again");
        replace(self.path.as_deref().with_context(|| format!("{name} is not a file, so it cannot be changed"))?, text)
    }

    /// Whether the top level has `key`. A file that is not sound TOML may have, so it is not ruled out.
    pub fn has_key(&self, key: &str) -> bool {
        DeTable::parse(&self.text).map_or(true, |table| table.get_ref().keys().any(|it| canonical(it.get_ref()) == key))
    }

    /// The top-level table, which may hold `keys` and `version`.
    pub fn root(&self, keys: &[&str]) -> Result<TomlTable<'_>> {
        let parsed = DeTable::parse(&self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            let line = self.text.lines().nth(self.line_of(span.start) - 1).unwrap_or_default();
            let advice = "write `key = value` with text in straight quotes, and start titles and comments with #";
            self.error(span, format!("{} in {}; {advice}", error.message().trim_end(), quoted(line.trim())))
        })?;
        let table = TomlTable { file: self, span: parsed.span(), entries: parsed.into_inner() };
        if let Some(version) = table.get("version").filter(|version| version.integer(1..=FORMAT_VERSION).is_err()) {
            return Err(version.error("this release reads version 1; upgrade tap485 to open a newer file"));
        }
        table.allowing(&[keys, &["version"]].concat())
    }

    fn line_of(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    fn error(&self, span: Range<usize>, message: String) -> Error {
        anyhow!("{}, line {}: {}", self.name, self.line_of(span.start), printable(&message))
    }
}

/// Text pasted from a web page or typed with a Chinese input method has spaces that TOML does not allow.
fn with_plain_spaces(text: String) -> String {
    if text.is_ascii() || DeTable::parse(&text).is_ok() {
        return text;
    }
    text.replace(|c| plain_char(c) == ' ', " ")
}

/// The path that `word` names in a settings file in `folder`. It may have been written on Windows.
pub fn path_from(folder: &Path, word: &str) -> PathBuf {
    let as_written = folder.join(word);
    if as_written.exists() { as_written } else { folder.join(word.replace('\\', "/")) }
}

/// Keys match whatever their letter case or width, and `-` counts as `_`.
fn canonical(key: &str) -> String {
    key.trim().chars().map(plain_char).collect::<String>().to_lowercase().replace('-', "_")
}

pub struct TomlTable<'a> {
    file: &'a SettingsFile,
    span: Range<usize>,
    entries: DeTable<'a>,
}

impl<'a> TomlTable<'a> {
    fn allowing(self, keys: &[&str]) -> Result<Self> {
        let mut seen = Vec::new();
        for entry in self.entries() {
            let key = canonical(&entry.key);
            if !keys.contains(&key.as_str()) {
                let hint = did_you_mean(&key, keys);
                return Err(entry.error(format!("unknown key.{hint} The keys here are {}", keys.join(", "))));
            }
            if seen.contains(&key) {
                return Err(entry.error("given twice; remove one"));
            }
            seen.push(key);
        }
        Ok(self)
    }

    /// The line that it starts on, from 1.
    pub fn line(&self) -> usize {
        self.file.line_of(self.span.start)
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'a>> {
        self.entries.iter().map(|(key, value)| Entry { file: self.file, key: key.to_string(), value: value.clone() })
    }

    pub fn get(&self, key: &str) -> Option<Entry<'a>> {
        let (found, value) = self.entries.iter().find(|(found, _)| canonical(found.get_ref()) == key)?;
        Some(Entry { file: self.file, key: found.to_string(), value: value.clone() })
    }

    pub fn require(&self, key: &str) -> Result<Entry<'a>> {
        self.get(key).ok_or_else(|| self.file.error(self.span.clone(), format!("key `{key}` is missing; add it")))
    }

    pub fn optional<T>(&self, key: &str, read: impl FnOnce(&Entry<'a>) -> Result<T>) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// The `[[key]]` entries, each of which may hold `keys`.
    pub fn list(&self, key: &str, keys: &[&str]) -> Result<Vec<TomlTable<'a>>> {
        let Some(entry) = self.get(key) else { return Ok(Vec::new()) };
        let DeValue::Array(items) = entry.value.get_ref() else {
            return Err(entry.error(format!("start each entry with a line `[[{key}]]`")));
        };
        let entry_of = |item: &Spanned<DeValue<'a>>| Entry { file: self.file, key: key.into(), value: item.clone() };
        items.iter().map(|item| entry_of(item).table()?.allowing(keys)).collect()
    }
}

pub struct Entry<'a> {
    file: &'a SettingsFile,
    pub key: String,
    value: Spanned<DeValue<'a>>,
}

impl<'a> Entry<'a> {
    pub fn error(&self, message: impl AsRef<str>) -> Error {
        self.file.error(self.value.span(), format!("key {}: {}", quoted(&self.key), message.as_ref()))
    }

    pub fn table(&self) -> Result<TomlTable<'a>> {
        match self.value.get_ref() {
            DeValue::Table(entries) => {
                Ok(TomlTable { file: self.file, span: self.value.span(), entries: entries.clone() })
            }
            _ => Err(self.error("expected a table, like { 0 = \"off\", 1 = \"on\" }")),
        }
    }

    /// Any single value as text, so that `"1"` and `1` mean the same.
    pub fn text(&self) -> Result<String> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text.trim().to_owned()),
            DeValue::Array(_) | DeValue::Table(_) => Err(self.error("expected a single value")),
            _ => Ok(self.file.text[self.value.span()].replace('_', "")),
        }
    }

    /// The items of a list, or a single value as a list of one.
    pub fn texts(&self) -> Result<Vec<String>> {
        let DeValue::Array(items) = self.value.get_ref() else { return Ok(vec![self.text()?]) };
        items.iter().map(|item| Entry { file: self.file, key: self.key.clone(), value: item.clone() }.text()).collect()
    }

    pub fn parsed<T>(&self, parse: impl FnOnce(&str) -> Result<T, String>) -> Result<T> {
        parse(&self.text()?).map_err(|message| self.error(message))
    }

    pub fn number(&self) -> Result<f64> {
        self.parsed(|text| parse_number(text).ok_or_else(|| format!("{} is not a number", quoted(text))))
    }

    pub fn integer(&self, range: std::ops::RangeInclusive<i64>) -> Result<i64> {
        let number = self.number()?;
        if number.fract() == 0.0 && range.contains(&(number as i64)) {
            return Ok(number as i64);
        }
        Err(self.error(format!("{number} is not a whole number from {} to {}", range.start(), range.end())))
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        self.parsed(|text| {
            let found = choices.iter().find(|(name, _)| canonical(name) == canonical(text));
            let names = || choices.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
            found.map(|(_, value)| *value).ok_or_else(|| format!("{} is not one of {}", quoted(text), names()))
        })
    }

    pub fn flag(&self) -> Result<bool> {
        self.choice(&[("true", true), ("false", false)])
    }
}

/// The name of `value` among the `choices` that [`Entry::choice`] reads it by.
pub fn name_of<T: PartialEq>(choices: &[(&'static str, T)], value: T) -> &'static str {
    choices.iter().find(|(_, choice)| *choice == value).map_or("", |(name, _)| name)
}

/// `text` in quotes, on one line, with nothing in it that a terminal would obey.
pub fn toml_text(text: &str) -> String {
    let escaped = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if printable(&c.to_string()).starts_with('\\') => format!("\\u{:04X}", u32::from(c)),
        _ => c.to_string(),
    };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}

/// Writes the `key = value` lines of one table.
pub struct Writer(String);

impl Writer {
    /// For the top of a file.
    pub fn file() -> Self {
        Self(format!("version = {FORMAT_VERSION}\n"))
    }

    pub fn section(name: &str) -> Self {
        Self(format!("[[{name}]]\n"))
    }

    /// `value` is written as it stands.
    pub fn value(&mut self, key: &str, value: impl Display) {
        self.0 += &format!("{key} = {value}\n");
    }

    pub fn text(&mut self, key: &str, text: &str) {
        self.value(key, toml_text(text));
    }

    /// A whole number too large for TOML's integers gets an exponent.
    pub fn number(&mut self, key: &str, number: f64) {
        if number.abs() < i64::MAX as f64 { self.value(key, number) } else { self.value(key, format!("{number:e}")) }
    }

    pub fn finish(self) -> String {
        self.0
    }
}
