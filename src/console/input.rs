//! Sends each key and paste to whatever has the focus.

use crossterm::event::{Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers};

use super::app::{App, Overlay, Pane, Source, Start};
use super::keys::{self, Action, Move};
use super::model::Model;
use super::theme::Role;
use crate::analysis::Analyzer;
use crate::base::text::printable;
use crate::capture::{self, Format};
use crate::command;
use crate::device::Registry;
use crate::link::PortName;

const LARGEST_PASTE: usize = 1 << 20;

#[derive(PartialEq)]
pub enum Redraw {
    Changes,
    Everything,
}

impl App {
    pub fn input(&mut self, event: Event) -> Redraw {
        match event {
            Event::Resize(..) => return Redraw::Everything,
            Event::Paste(text) => self.paste(&text.replace("\r\n", "\n").replace('\r', "\n")),
            Event::Key(key) if key.kind == KeyEventKind::Release => {}
            // Over a slow link, Esc and the key after it can arrive together and read as Alt.
            Event::Key(key @ KeyEvent { code: KeyCode::Char(_) | KeyCode::Tab, .. })
                if key.modifiers.contains(KeyModifiers::ALT) =>
            {
                self.key(KeyCode::Esc.into());
                self.key(KeyEvent { modifiers: key.modifiers - KeyModifiers::ALT, ..key });
            }
            Event::Key(key) if keys::action(key, self.focus) == Some(Action::Redraw) => return Redraw::Everything,
            Event::Key(key) => self.key(key),
            _ => {}
        }
        Redraw::Changes
    }

    fn key(&mut self, key: KeyEvent) {
        let action = keys::action(key, if self.overlay.is_some() { Pane::Bus } else { self.focus });
        if action == Some(Action::Quit)
            && (key.modifiers == KeyModifiers::CONTROL || matches!(self.overlay, None | Some(Overlay::Help(_))))
        {
            self.is_quitting = true;
            return;
        }
        self.message = None;
        let result = match (self.overlay.take(), action) {
            (Some(Overlay::Help(top)), Some(Action::Move(step))) => {
                self.overlay = Some(Overlay::Help(step.apply(top, super::view::help_len(), self.cursors.page.get())));
                Ok(())
            }
            (Some(Overlay::Help(_)), Some(Action::Help | Action::Back | Action::Open | Action::Freeze) | None) => {
                Ok(())
            }
            (Some(Overlay::Confirm(_, deed)), _) if matches!(key.code, KeyCode::Char('y' | 'Y')) => {
                self.carry_out(deed)
            }
            (Some(Overlay::Confirm(..)), _) => Err(anyhow::anyhow!("Not agreed to, so nothing was sent")),
            (Some(Overlay::Prompt(..)), Some(Action::Back)) => Ok(()),
            (Some(Overlay::Prompt(question, area)), Some(Action::Open)) => {
                // A wrong answer stays to be corrected.
                self.answer(question, area.lines()[0].trim())
                    .inspect_err(|_| self.overlay = Some(Overlay::Prompt(question, area)))
            }
            (Some(Overlay::Prompt(question, mut area)), _) => {
                match keys::action(key, Pane::Command) {
                    Some(Action::ClearLine) => drop(area.delete_line_by_head()),
                    Some(Action::NewLine | Action::Complete) => {}
                    _ => drop(area.input(key)),
                }
                self.overlay = Some(Overlay::Prompt(question, area));
                Ok(())
            }
            (_, Some(action)) if self.is_picking() => self.pick(action),
            (_, Some(action)) => self.act(action),
            (_, None) => {
                if self.focus == Pane::Command {
                    self.editor.area.input(key);
                }
                Ok(())
            }
        };
        if let Err(error) = result {
            self.tell(Role::Bad, format!("{error:#}"));
        }
    }

    fn pick(&mut self, action: Action) -> anyhow::Result<()> {
        let Source::Picker(ports) = &self.source else { return Ok(()) };
        match action {
            Action::Move(step) => {
                self.cursors.port = step.apply(self.cursors.port, ports.len() + 1, self.cursors.page.get())
            }
            // By its stable name, an adapter is found again even if it comes back as another ttyUSB.
            Action::Open => {
                return self.open(ports.get(self.cursors.port).map_or(Start::Demo(None), |port| {
                    Start::Port(PortName::Serial(port.stable_path.as_ref().unwrap_or(&port.path).clone()))
                }));
            }
            Action::Help | Action::Theme | Action::Line => return self.act(action),
            _ => {}
        }
        Ok(())
    }

    fn act(&mut self, action: Action) -> anyhow::Result<()> {
        let (editor, is_editing) = (&mut self.editor, self.focus == Pane::Command);
        match action {
            Action::Complete if editor.line().is_empty() => return self.navigate(Action::NextPane),
            Action::Complete => editor.complete(&self.options.library),
            Action::NewLine => editor.area.insert_newline(),
            Action::ClearLine => drop(editor.cursor().1 > 0 && editor.area.delete_line_by_head()),
            Action::Move(Move::Up) if is_editing => editor.up(),
            Action::Move(Move::Down) if is_editing => editor.down(),
            Action::Send
            | Action::Lock
            | Action::Poll
            | Action::Scan
            | Action::Name
            | Action::SaveBus
            | Action::Record
            | Action::Line
            | Action::FindBaud => {
                return self.operate(action);
            }
            _ => return self.navigate(action),
        }
        Ok(())
    }

    /// A paste is text for the editor or a log to decode. It is never keys, so it never sends.
    fn paste(&mut self, text: &str) {
        self.message = None;
        if text.len() > LARGEST_PASTE {
            return self.tell(Role::Bad, "The paste is over the 1 MiB limit; save it to a file and open that");
        }
        let first_line = text.lines().find(|line| !command::is_empty(line)).unwrap_or_default();
        let first_word = first_line.split_whitespace().next().unwrap_or_default();
        let is_command =
            command::parse(first_word, &self.options.library).err().is_none_or(|mistake| mistake.is_unfinished());
        let continues_line =
            self.focus == Pane::Command && !self.editor.line().trim().is_empty() && !text.trim().contains('\n');
        match &mut self.overlay {
            Some(Overlay::Prompt(_, area)) => drop(area.insert_str(printable(first_line))),
            Some(Overlay::Confirm(..)) => {}
            _ if (is_command || continues_line) && !matches!(self.source, Source::Picker(_)) => {
                (self.overlay, self.focus) = (None, Pane::Command);
                self.editor.insert(text);
            }
            _ => match self.decode_paste(text) {
                Err(_) if self.focus == Pane::Command && !text.trim().contains('\n') => self.editor.insert(text),
                Err(error) => self.tell(Role::Bad, format!("The paste was not decoded: {error:#}")),
                Ok(()) => {}
            },
        }
    }

    fn decode_paste(&mut self, text: &str) -> anyhow::Result<()> {
        let (line, devices) =
            (self.model.statistics.line, self.source.registry().devices().cloned().collect::<Vec<_>>());
        let (mut analyzer, mut model, mut events) =
            (Analyzer::new(line, Registry::new(&devices)), Model::new(line, &Registry::default(), false), Vec::new());
        let mut take = |analyzer: &Analyzer, events: &mut Vec<_>| {
            events.drain(..).for_each(|event| model.observe(event, &analyzer.registry, false))
        };
        let summary = capture::read(text.as_bytes(), Some(Format::Log), &mut |input| {
            analyzer.feed(input, &mut events);
            take(&analyzer, &mut events);
            Ok(())
        })?;
        analyzer.finish(&mut events);
        take(&analyzer, &mut events);
        model.conclude();
        let warnings: String = summary.warnings.iter().map(|warning| format!("; {warning}")).collect();
        self.tell(Role::Warning, format!("Pasted {}{warnings}. Nothing was sent. Esc goes back", summary.format));
        (self.pasted, self.overlay, self.frozen) = (Some((model, analyzer.registry)), None, None);
        (self.focus, self.cursors) = (Pane::Bus, Default::default());
        Ok(())
    }
}
