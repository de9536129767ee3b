//! Finds the word or sign that says which way bytes went.

use std::ops::Range;

use crate::protocol::Origin;

/// Least telling first: `[RTU]>Rx >` is received, and `read request` is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    /// A word such as `read`, which turns up in lines about anything.
    Common,
    Sign,
    /// `request` or `response`.
    Part,
    /// `sent` or `received`.
    Plain,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DirectionMark {
    pub origin: Origin,
    pub strength: Strength,
    pub span: Range<usize>,
}

impl DirectionMark {
    /// Whether numbers after it may well be something other than bytes.
    pub fn is_weak(&self) -> bool {
        matches!(self.strength, Strength::Common | Strength::Part)
    }
}

fn meaning_of(word: &str) -> Option<(Origin, Strength)> {
    const LONGEST_WORD: usize = "transmitting".len();
    let mut lower = [0; LONGEST_WORD];
    let lower = lower.get_mut(..word.len())?;
    lower.copy_from_slice(word.as_bytes());
    lower.make_ascii_lowercase();
    Some(match str::from_utf8(lower).ok()? {
        "tx" | "txd" | "send" | "sent" | "sending" | "snd" | "transmit" | "transmitted" | "transmitting" => {
            (Origin::Sent, Strength::Plain)
        }
        "rx" | "rxd" | "recv" | "rcv" | "rcvd" | "recvd" | "receive" | "received" | "receiving" | "recieved" => {
            (Origin::Heard, Strength::Plain)
        }
        "request" | "req" | "query" | "anfrage" => (Origin::Sent, Strength::Part),
        "response" | "resp" | "rsp" | "reply" | "answer" | "antwort" => (Origin::Heard, Strength::Part),
        "write" | "writing" | "wrote" | "written" | "out" | "outgoing" | "w" | "t" => (Origin::Sent, Strength::Common),
        "read" | "got" | "in" | "incoming" | "r" => (Origin::Heard, Strength::Common),
        _ => return None,
    })
}

/// Where a sign begins with another, the longer comes first.
const SIGNS: [(&str, Origin); 15] = [
    ("发送", Origin::Sent),
    ("发", Origin::Sent),
    ("發", Origin::Sent),
    ("请求", Origin::Sent),
    ("→", Origin::Sent),
    (">>", Origin::Sent),
    ("->", Origin::Sent),
    ("=>", Origin::Sent),
    ("接收", Origin::Heard),
    ("收", Origin::Heard),
    ("响应", Origin::Heard),
    ("←", Origin::Heard),
    ("<<", Origin::Heard),
    ("<-", Origin::Heard),
    ("<=", Origin::Heard),
];

/// The length of the word that `text` begins with. `SerialReceived` is two words.
fn word_len(text: &str) -> usize {
    let bytes = text.as_bytes();
    let ends_word = |at: &usize| {
        let begins_another = bytes[*at].is_ascii_uppercase()
            && bytes[at - 1].is_ascii_lowercase()
            && bytes.get(at + 1).is_some_and(u8::is_ascii_lowercase);
        !bytes[*at].is_ascii_alphabetic() || begins_another
    };
    (1..bytes.len()).find(ends_word).unwrap_or(bytes.len())
}

/// A lone `>` or `<` is a sign only at the head of a line, where socat puts it.
fn leading_sign(text: &str) -> Option<DirectionMark> {
    let rest = text.trim_start_matches(['[', ']', ' ', '\t']);
    let origin = match rest.as_bytes() {
        [b'>', ..] => Origin::Sent,
        [b'<', b' ' | b'\t', ..] => Origin::Heard,
        _ => return None,
    };
    let start = text.len() - rest.len();
    Some(DirectionMark { origin, strength: Strength::Sign, span: start..start + 1 })
}

/// The most telling mark in `text`. Of two equals, the one in the later clause is nearer to the bytes, and wins.
pub fn find(text: &str) -> Option<DirectionMark> {
    let mut best = leading_sign(text);
    let (mut at, mut is_new_clause) = (0, false);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let (len, meaning) = if first.is_ascii_alphabetic() {
            let len = word_len(rest);
            (len, meaning_of(&rest[..len]))
        } else if !first.is_ascii() || matches!(first, '<' | '>' | '-' | '=') {
            let sign = SIGNS.iter().find(|(sign, _)| rest.starts_with(sign));
            sign.map_or((first.len_utf8(), None), |(sign, origin)| (sign.len(), Some((*origin, Strength::Sign))))
        } else {
            is_new_clause |= matches!(first, ':' | ',' | ';' | ']');
            (1, None)
        };
        if let Some((origin, strength)) = meaning
            && best.as_ref().is_none_or(|best| strength > best.strength || (strength == best.strength && is_new_clause))
        {
            best = Some(DirectionMark { origin, strength, span: at..at + len });
            is_new_clause = false;
        }
        at += len;
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_telling_mark_in_the_nearest_clause_wins() {
        for (text, origin) in [
            ("[RTU]>Rx > ", Some(Origin::Heard)),
            ("read request: ", Some(Origin::Sent)),
            ("Response to request 5: ", Some(Origin::Heard)),
            ("tx_task: received 9 bytes: ", Some(Origin::Heard)),
            ("{\"SerialReceived\":", Some(Origin::Heard)),
            ("TxD ", Some(Origin::Sent)),
            ("context: <", None),
        ] {
            assert_eq!(find(text).map(|mark| mark.origin), origin, "{text}");
        }
    }
}
