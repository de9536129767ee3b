//! A named piece of a frame. One list of these feeds the detail pane, the highlight, the filter and the JSON.

use std::borrow::Cow;

use serde::Serialize;

use crate::base::text::{fixed, hex};

pub const TRUNCATED: &str = "truncated";

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Value {
    Integer(i64),
    Number(f64),
    Text(String),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Field {
    pub name: Cow<'static, str>,
    pub value: Value,
    pub start: usize,
    pub len: usize,
    /// The value in words, with its unit.
    pub text: String,
    /// This field is why the frame is bad.
    #[serde(skip)]
    pub is_damage: bool,
}

impl Field {
    pub fn number(name: impl Into<Cow<'static, str>>, start: usize, len: usize, value: impl Into<i64>) -> Self {
        let value = value.into();
        Self { name: name.into(), value: Value::Integer(value), start, len, text: value.to_string(), is_damage: false }
    }

    pub fn measure(name: &'static str, start: usize, len: usize, value: f64, decimals: u8, unit: &str) -> Self {
        let text = format!("{} {unit}", fixed(value, decimals));
        Self { name: name.into(), value: Value::Number(value), start, len, text, is_damage: false }
    }

    pub fn words(name: impl Into<Cow<'static, str>>, start: usize, len: usize, text: String) -> Self {
        Self { name: name.into(), value: Value::Text(text.clone()), start, len, text, is_damage: false }
    }

    pub fn raw(name: &'static str, start: usize, bytes: &[u8]) -> Self {
        Self::words(name, start, bytes.len(), hex(bytes))
    }

    /// A checksum, with expected against actual when they differ.
    pub fn checksum(label: &str, start: usize, actual: &[u8], expected: &[u8]) -> Self {
        let field = Self::raw("checksum", start, actual);
        if actual == expected {
            return field.described(format!("{label} {}, correct", hex(actual)));
        }
        Self { is_damage: true, ..field }.described(format!("{label} is {}, should be {}", hex(actual), hex(expected)))
    }

    /// Stands in for the checksum of a frame that ended before it.
    pub fn truncated(present: usize, expected: usize) -> Self {
        let field = Self::number(TRUNCATED, 0, present, expected.saturating_sub(present) as i64);
        Self { is_damage: true, ..field }.described(format!("cut short: {present} of {expected} bytes"))
    }

    pub fn described(self, text: impl Into<String>) -> Self {
        Self { text: text.into(), ..self }
    }

    /// `register` for `register[32]`.
    pub fn base_name(&self) -> &str {
        self.name.split('[').next().unwrap_or_default()
    }
}

/// Dissects a frame of fixed length as far as it goes: `dissect` always sees `len` bytes.
pub fn fixed_length(bytes: &[u8], len: usize, dissect: impl FnOnce(&[u8]) -> Vec<Field>) -> Vec<Field> {
    let mut padded = bytes.to_vec();
    padded.resize(len, 0);
    let mut fields = dissect(&padded);
    if bytes.len() < len {
        fields.retain(|field| field.start + field.len <= bytes.len());
        fields.insert(0, Field::truncated(bytes.len(), len));
    }
    fields
}
