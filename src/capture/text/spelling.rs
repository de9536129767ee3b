//! Finds runs of bytes in a line, however they are spelled: `0A`, `0xa`, `0AH`, `[0A]`, `0A0B`, `10`.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    /// Two hex digits.
    Pair,
    /// `0x1`, `\x01`, `01H`: unmistakably a byte.
    Marked,
    /// An even number of hex digits, four or more.
    Block,
    /// One or three digits: decimal, hex without its padding, or a slip of the hand.
    Odd,
    Word,
}

#[derive(Clone, Debug)]
pub struct Token<'a> {
    /// Without `0x` or `H`.
    pub digits: &'a str,
    pub spelling: Spelling,
    pub span: Range<usize>,
    /// The text between the token before and this one.
    pub separator: &'a str,
}

impl Token<'_> {
    pub fn is_decimal(&self) -> bool {
        self.spelling != Spelling::Marked && self.digits.bytes().all(|byte| byte.is_ascii_digit())
    }

    pub fn is_byte_like(&self) -> bool {
        !matches!(self.spelling, Spelling::Word | Spelling::Odd)
    }
}

fn classify(word: &str, after_escape: bool) -> (&str, Spelling) {
    let is_hex = |digits: &str| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    let prefixed = ["0x", "0X"].iter().chain(after_escape.then_some(&"x")).find_map(|prefix| word.strip_prefix(prefix));
    let suffixed = word
        .strip_suffix(['h', 'H'])
        .map(|digits| digits.strip_prefix('0').filter(|rest| rest.len() == 2).unwrap_or(digits));
    match (prefixed.or(suffixed.filter(|digits| digits.len() == 2)).filter(|digits| is_hex(digits)), word.len()) {
        (Some(digits), _) if digits.len() <= 2 => (digits, Spelling::Marked),
        (Some(digits), _) if digits.len() % 2 == 0 => (digits, Spelling::Block),
        _ if !is_hex(word) => (word, Spelling::Word),
        (_, 2) => (word, Spelling::Pair),
        (_, len) if len % 2 == 0 => (word, Spelling::Block),
        _ => (word, Spelling::Odd),
    }
}

pub fn tokens(line: &str) -> Vec<Token<'_>> {
    let (mut tokens, mut previous_end) = (Vec::new(), 0);
    while let Some(start) = line[previous_end..].find(char::is_alphanumeric).map(|at| previous_end + at) {
        // Chinese runs straight into the bytes that follow it, so a word is all ASCII or all not.
        let is_ascii = line.as_bytes()[start].is_ascii();
        let end = line[start..]
            .find(|c: char| !c.is_alphanumeric() || c.is_ascii() != is_ascii)
            .map_or(line.len(), |at| start + at);
        let separator = &line[previous_end..start];
        let (digits, spelling) = classify(&line[start..end], separator.ends_with('\\'));
        tokens.push(Token { digits, spelling, span: start..end, separator });
        previous_end = end;
    }
    tokens
}

/// Whether `next` continues a run whose bytes are divided by `separator`.
pub fn same_separator(separator: &str, next: &str) -> bool {
    // Dumps put an extra space after eight bytes; a wider gap leads to another column.
    let is_narrow = |text: &str| text.len() <= 2 + text.trim().len() && !text.contains('\t');
    separator == next || (separator.trim() == next.trim() && is_narrow(separator) && is_narrow(next))
}

/// The longest stretches of like tokens with like separators, as ranges of `tokens`. With `unpadded`, tokens of one
/// to three digits are alike. Two runs can share a token: in `08: 01 03`, `01` ends one and starts the other.
pub fn runs(tokens: &[Token], unpadded: bool) -> Vec<Range<usize>> {
    let class = |token: &Token| match token.spelling {
        Spelling::Word => None,
        Spelling::Odd if unpadded && token.digits.len() <= 3 => Some(Spelling::Pair),
        Spelling::Odd => None,
        spelling => Some(spelling),
    };
    let (mut runs, mut start): (Vec<Range<usize>>, usize) = (Vec::new(), 0);
    while start < tokens.len() {
        let first = class(&tokens[start]);
        let continues = |index: &usize| {
            let token = &tokens[*index];
            let is_separator = token.separator.trim().len() <= 4
                && !token.separator.contains(['=', '/', '(', '%'])
                && !token.separator.starts_with("]:");
            first.is_some()
                && class(token) == first
                && is_separator
                && same_separator(tokens[start + 1].separator, token.separator)
        };
        let end = start + 1 + (start + 1..tokens.len()).take_while(continues).count();
        if first.is_some() && runs.last().is_none_or(|last| last.end < end) {
            runs.push(start..end);
        }
        start = (end - 1).max(start + 1);
    }
    runs
}

pub fn as_hex(tokens: &[Token]) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(tokens.len());
    for token in tokens {
        match token.digits.len() {
            1 | 2 => bytes.push(u8::from_str_radix(token.digits, 16).ok()?),
            _ => bytes.extend(hex::decode(token.digits).ok()?),
        }
    }
    Some(bytes)
}

pub fn as_decimal(tokens: &[Token]) -> Option<Vec<u8>> {
    tokens.iter().map(|token| token.digits.parse().ok().filter(|_| token.is_decimal())).collect()
}

/// Whether `text` begins with `bytes` as a dump's text column shows them.
pub fn is_text_column(bytes: &[u8], text: &str) -> bool {
    let shown: String =
        bytes.iter().map(|&byte| if (b' '..=b'~').contains(&byte) { char::from(byte) } else { '.' }).collect();
    let text = text.trim();
    let inner = text.strip_prefix(['|', '>']).and_then(|text| text.strip_suffix(['|', '<']));
    text == shown.trim() || inner == Some(&shown)
}

/// The bytes of a line that is nothing but hex pairs and spaces, which most lines are.
pub fn plain_pairs(line: &str) -> Option<Vec<u8>> {
    let nibble = |digit: u8| char::from(digit).to_digit(16);
    let pair = |word: &str| match *word.as_bytes() {
        [high, low] => Some((nibble(high)? << 4 | nibble(low)?) as u8),
        _ => None,
    };
    line.trim().split(' ').map(pair).collect()
}
