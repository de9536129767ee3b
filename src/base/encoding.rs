//! Text files as people save them: UTF-8, UTF-16 with or without a byte-order mark, GBK, and Windows-1252.

use std::borrow::Cow;

use encoding_rs::{Encoding, GB18030, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// An encoding that bytes do not show for certain: many code pages fit the same bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodePage {
    Western,
    Chinese,
}

impl CodePage {
    /// The likelier for `bytes`, which are not UTF-8.
    fn guess(bytes: &[u8]) -> Self {
        let (mut runs, mut western_runs, mut start) = (0, 0, 0);
        for run in bytes.chunk_by(|one, other| one.is_ascii() == other.is_ascii()) {
            let end = start + run.len();
            if !run[0].is_ascii() {
                runs += 1;
                western_runs += usize::from(is_western_run(&bytes[..start], run, &bytes[end..]));
            }
            start = end;
        }
        if 2 * western_runs > runs { Self::Western } else { Self::Chinese }
    }

    fn encoding(self) -> &'static Encoding {
        match self {
            Self::Western => WINDOWS_1252,
            Self::Chinese => GB18030,
        }
    }

    /// What to tell the user about the file called `name`.
    pub fn warning(self, name: &str) -> String {
        let language = match self {
            Self::Western => "Western European (Windows-1252)",
            Self::Chinese => "Chinese (GBK)",
        };
        format!("{name} is not UTF-8, and was read as {language}. If its names or units look wrong, save it as UTF-8")
    }
}

/// Western text has its bytes outside ASCII one at a time, as in `°C`, or a few small letters inside a word, as in
/// `Größe`. As GBK, those would be rare characters. Its common ones are pairs that begin with a lower byte.
fn is_western_run(before: &[u8], run: &[u8], after: &[u8]) -> bool {
    const FIRST_SMALL_LETTER: u8 = 0xDF;
    const LONGEST_IN_A_WORD: usize = 3;
    let is_in_word = before.last().into_iter().chain(after.first()).any(u8::is_ascii_alphabetic);
    let is_small_letters = run.len() <= LONGEST_IN_A_WORD && run.iter().all(|&byte| byte >= FIRST_SMALL_LETTER);
    run.len() == 1 || (is_in_word && is_small_letters)
}

/// The UTF-16 flavour of a file that begins with `head`, if it is UTF-16.
pub fn utf16_of(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = || head.chunks_exact(2).take(256);
    let ascii_share = |letter: usize| {
        let is_text = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let ascii = pairs().filter(|pair| is_text(pair[letter]) && pair[1 - letter] == 0).count();
        ascii as f64 / pairs().count().max(4) as f64
    };
    // Stray bus bytes can read FF FE too, so a mark alone is not enough.
    let needed = |mark: [u8; 2]| if head.starts_with(&mark) { 0.3 } else { 0.7 };
    let has_controls = |low: usize| pairs().any(|pair| pair[1 - low] == 0 && pair[low] < 7);
    [(UTF_16LE, 0, [0xFF, 0xFE]), (UTF_16BE, 1, [0xFE, 0xFF])]
        .into_iter()
        .find(|&(_, low, mark)| ascii_share(low) >= needed(mark) && !has_controls(low))
        .map(|(encoding, ..)| encoding)
}

/// One line of a file that is not UTF-16. What no encoding explains becomes U+FFFD.
pub fn decode_line(bytes: &[u8]) -> Cow<'_, str> {
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => CodePage::guess(bytes).encoding().decode_without_bom_handling(bytes).0,
    }
}

pub struct FileText {
    /// Its lines end in LF.
    pub text: String,
    /// Set if the encoding is a guess, and so the text may not be what its author wrote.
    pub guess: Option<CodePage>,
}

#[derive(Debug, thiserror::Error)]
#[error("line {line}: not UTF-8, UTF-16, GBK or Windows-1252 text; save the file as UTF-8")]
pub struct UnknownEncoding {
    line: usize,
}

pub fn decode_file(bytes: &[u8]) -> Result<FileText, UnknownEncoding> {
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding).or_else(|| utf16_of(bytes));
    let guess = (marked.is_none() && str::from_utf8(bytes).is_err()).then(|| CodePage::guess(bytes));
    let encoding = marked.or(guess.map(CodePage::encoding)).unwrap_or(UTF_8);
    let (text, had_errors) = encoding.decode_with_bom_removal(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if had_errors {
        return Err(UnknownEncoding { line: 1 + text.lines().take_while(|line| !line.contains('\u{FFFD}')).count() });
    }
    Ok(FileText { text, guess })
}
