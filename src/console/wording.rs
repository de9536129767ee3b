//! Fitting the sentences of other modules to the screen.

/// The commands print these after `tap485: `; the console shows them on a line of their own.
pub fn capitalised(sentence: &str) -> String {
    let mut letters = sentence.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}
