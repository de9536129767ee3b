//! Cuts a filter into words, signs and quoted text.

use std::ops::Range;

use crate::base::text::plain_char;

pub struct FilterToken {
    /// In characters.
    pub span: Range<usize>,
    /// In lower case, without its quotes.
    pub word: String,
}

fn is_sign(c: char) -> bool {
    "=!<>~&|".contains(c)
}

/// How many of the characters in `rest` belong to the token that `first` begins.
fn tail_len(first: char, rest: &[char]) -> usize {
    match first {
        '(' | ')' | ':' => 0,
        '"' | '\'' => rest.iter().position(|&c| c == first).map_or(rest.len(), |close| close + 1),
        _ if is_sign(first) => usize::from(rest.first().is_some_and(|&c| c == '=' || (c == first && c != '!'))),
        _ => {
            // A colon divides a name from its value, but not the parts of a time.
            let ends_word =
                |c: char| c.is_whitespace() || is_sign(c) || "()".contains(c) || (c == ':' && !first.is_ascii_digit());
            rest.iter().take_while(|&&c| !ends_word(c)).count()
        }
    }
}

pub fn tokens(text: &str) -> Vec<FilterToken> {
    let chars: Vec<char> = text.chars().map(plain_char).collect();
    let mut tokens = Vec::new();
    let mut at = 0;
    while let Some(&first) = chars.get(at) {
        if first.is_whitespace() {
            at += 1;
            continue;
        }
        let span = at..at + 1 + tail_len(first, &chars[at + 1..]);
        let word: String = chars[span.clone()].iter().collect();
        at = span.end;
        tokens.push(FilterToken { span, word: word.trim_matches(['"', '\'']).to_lowercase() });
    }
    tokens
}
