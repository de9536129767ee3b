//! The command editor: a few lines of the frame language, with completion and history.

use tui_textarea::{CursorMove, TextArea};

use crate::base::text::printable;
use crate::command::{self, Next};
use crate::device::Library;
use crate::live::journal;

#[derive(Default)]
pub struct Editor {
    pub area: TextArea<'static>,
    history: Vec<String>,
    /// While going through the history: where, and the line that was being written.
    recalled: Option<(usize, String)>,
}

/// A text area with the cursor at the end of `text`.
pub fn text_area(text: &str) -> TextArea<'static> {
    let mut area = TextArea::default();
    area.set_cursor_line_style(ratatui::style::Style::new());
    area.insert_str(text);
    area
}

impl Editor {
    pub fn new(history: Vec<String>) -> Self {
        Self { area: text_area(""), history, recalled: None }
    }

    /// The cursor's line, and its place in characters.
    pub fn cursor(&self) -> (usize, usize) {
        let cursor = self.area.cursor();
        (cursor.0, cursor.1)
    }

    pub fn line(&self) -> &str {
        &self.area.lines()[self.cursor().0]
    }

    pub fn line_or_last_sent(&self) -> &str {
        match self.history.last() {
            Some(last) if command::is_empty(self.line()) => last,
            _ => self.line().trim(),
        }
    }

    fn replace_line(&mut self, text: &str) {
        self.area.move_cursor(CursorMove::Head);
        self.area.delete_str(self.line().chars().count());
        self.area.insert_str(text);
    }

    pub fn clear_to_the_left(&mut self) {
        // At the start of a line, the text area would join it to the line above.
        if self.cursor().1 > 0 {
            self.area.delete_line_by_head();
        }
    }

    pub fn insert(&mut self, text: &str) {
        let lines: Vec<_> = text
            .trim_end_matches('\n')
            .split('\n')
            .map(|line| printable(&line.replace('\t', " ")).into_owned())
            .collect();
        let row = self.cursor().0;
        self.area.insert_str(lines.join("\n"));
        // Enter sends the cursor's line, so a pasted list starts from its top.
        if lines.len() > 1 {
            self.area.move_cursor(CursorMove::Jump(row as u16, u16::MAX));
        }
    }

    /// Puts `text` on a line of its own.
    pub fn add_line(&mut self, text: &str) {
        if !self.line().trim().is_empty() {
            self.area.move_cursor(CursorMove::End);
            self.area.insert_newline();
        }
        self.replace_line(text);
    }

    /// The current line has been sent. A lone line makes way; in a list, the cursor moves to the next.
    pub fn advance(&mut self) {
        let line = self.line().trim().to_owned();
        journal::remember(&mut self.history, &line);
        self.recalled = None;
        let (row, count) = (self.cursor().0, self.area.lines().len());
        if count == 1 {
            return self.replace_line("");
        }
        self.area.move_cursor(CursorMove::End);
        if row + 1 == count {
            self.area.insert_newline()
        } else {
            self.area.move_cursor(CursorMove::Jump(row as u16 + 1, u16::MAX))
        }
    }

    pub fn up(&mut self) {
        if self.cursor().0 > 0 {
            return self.area.move_cursor(CursorMove::Up);
        }
        let (index, draft) = self.recalled.take().unwrap_or_else(|| (self.history.len(), self.line().to_owned()));
        let index = index.saturating_sub(1);
        if let Some(line) = self.history.get(index).cloned() {
            self.replace_line(&line);
            self.recalled = Some((index, draft));
        }
    }

    pub fn down(&mut self) {
        match self.recalled.take().filter(|_| self.cursor().0 == 0) {
            Some((index, draft)) => {
                let later = self.history.get(index + 1).cloned();
                self.replace_line(later.as_ref().unwrap_or(&draft));
                self.recalled = later.map(|_| (index + 1, draft));
            }
            None => self.area.move_cursor(CursorMove::Down),
        }
    }

    /// The word being typed, and the argument it stands for, with only the choices that begin with it.
    pub fn suggestion(&self, library: &Library) -> Option<(String, Next)> {
        let before: String = self.line().chars().take(self.cursor().1).collect();
        let head = before.trim_end_matches(|c: char| !c.is_whitespace());
        let (word, mut next) = (before[head.len()..].to_lowercase(), command::next(head, library)?);
        next.choices.retain(|choice| choice.starts_with(&word));
        Some((word, next))
    }

    /// Completes as far as the choices agree; at a standstill, takes the first of them.
    pub fn complete(&mut self, library: &Library) {
        let Some((word, Next { choices, .. })) = self.suggestion(library) else { return };
        let Some(first) = choices.first() else { return };
        let shared: String = first
            .chars()
            .enumerate()
            .take_while(|(index, c)| choices.iter().all(|it| it.chars().nth(*index) == Some(*c)))
            .map(|(_, c)| c)
            .collect();
        if choices.len() > 1 && word.is_empty() && shared.is_empty() {
            return;
        }
        let whole = if choices.len() == 1 || shared == word { format!("{first} ") } else { shared };
        self.area.insert_str(whole.chars().skip(word.chars().count()).collect::<String>());
    }
}
