//! Colours, by the part they play. No colour carries a meaning that the text does not carry too.

use std::ops::Index;
use std::path::Path;

use anyhow::{Result, bail};
use ratatui::style::{Color, Modifier, Style};

use crate::base::places::config_dir;
use crate::base::settings_file::SettingsFile;
use crate::base::text::{did_you_mean, quoted};

const BUILT_IN: [(&str, &str); 5] = [
    ("default", include_str!("../../themes/default.toml")),
    ("dark", include_str!("../../themes/dark.toml")),
    ("light", include_str!("../../themes/light.toml")),
    ("high-contrast", include_str!("../../themes/high-contrast.toml")),
    ("monochrome", include_str!("../../themes/monochrome.toml")),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    Text,
    Dim,
    Title,
    Focus,
    Selected,
    Request,
    Reply,
    Sent,
    Good,
    Warning,
    Bad,
    Highlight,
    Chart,
    Key,
}

/// In the order of [`Tone`].
const KEYS: [&str; 14] = [
    "text",
    "dim",
    "title",
    "focus",
    "selected",
    "request",
    "reply",
    "sent",
    "good",
    "warning",
    "bad",
    "highlight",
    "chart",
    "key",
];

#[derive(Clone, Default)]
pub struct Theme {
    pub name: String,
    styles: [Style; KEYS.len()],
}

impl Index<Tone> for Theme {
    type Output = Style;
    fn index(&self, tone: Tone) -> &Style {
        &self.styles[tone as usize]
    }
}

/// Reads `red on white bold`.
fn parse_style(text: &str) -> Result<Style, String> {
    let modifiers = [
        ("bold", Modifier::BOLD),
        ("dim", Modifier::DIM),
        ("italic", Modifier::ITALIC),
        ("underline", Modifier::UNDERLINED),
        ("reverse", Modifier::REVERSED),
    ];
    let (mut style, mut is_background) = (Style::new(), false);
    for word in text.to_lowercase().split_whitespace() {
        let colour = if word == "default" { Some(Color::Reset) } else { word.parse().ok().filter(|_| word.is_ascii()) };
        style = match (modifiers.iter().find(|(name, _)| *name == word), colour) {
            _ if word == "on" => style,
            (Some((_, modifier)), _) => style.add_modifier(*modifier),
            (_, Some(colour)) if is_background => style.bg(colour),
            (_, Some(Color::Reset)) => style,
            (_, Some(colour)) => style.fg(colour),
            _ => {
                return Err(format!(
                    "{} is not a colour; use a name like red or light-blue, 0 to 255 or #rrggbb, then `on` a \
                     background, then bold, dim, italic, underline or reverse",
                    quoted(word)
                ));
            }
        };
        is_background = word == "on";
    }
    Ok(style)
}

/// The keys that `file` leaves out come from its `base`, or from the first of `known`.
fn parse(file: &SettingsFile, known: &[Theme]) -> Result<Theme> {
    let root = file.root(&[&KEYS[..], &["base"]].concat())?;
    let bases: Vec<(&str, &Theme)> = known.iter().map(|theme| (theme.name.as_str(), theme)).collect();
    let base = root.optional("base", |entry| entry.choice(&bases))?.or(known.first());
    let mut theme = Theme { name: file.name.clone(), ..base.cloned().unwrap_or_default() };
    for (key, style) in KEYS.iter().zip(&mut theme.styles) {
        *style = root.optional(key, |entry| entry.parsed(parse_style))?.unwrap_or(*style);
    }
    Ok(theme)
}

pub struct Themes {
    all: Vec<Theme>,
    current: usize,
}

impl Themes {
    /// `choice` is a built-in name, the name of a file in the user's theme folder, or a path.
    pub fn load(choice: Option<&str>, no_color: bool) -> Result<Self> {
        let mut all = Vec::new();
        for (name, text) in BUILT_IN {
            all.push(parse(&SettingsFile::embedded(name, text), &all)?);
        }
        let choice = choice.unwrap_or(if no_color { "monochrome" } else { "default" });
        let spelled = choice.to_lowercase().replace('_', "-");
        if let Some(current) =
            all.iter().position(|theme| theme.name == spelled || (spelled == "mono" && theme.name == "monochrome"))
        {
            return Ok(Self { all, current });
        }
        let installed = config_dir()
            .map(|config| config.join("themes").join(format!("{choice}.toml")))
            .filter(|path| path.is_file());
        let path = installed.as_deref().unwrap_or(Path::new(choice));
        if !path.exists() {
            let names = BUILT_IN.map(|(name, _)| name);
            bail!(
                "{} is not a theme or a file.{} Use {} or the path of a .toml file",
                quoted(choice),
                did_you_mean(&spelled, names),
                names.join(", ")
            );
        }
        all.push(parse(&SettingsFile::read(path)?, &all)?);
        Ok(Self { current: all.len() - 1, all })
    }

    pub(super) fn current(&self) -> &Theme {
        &self.all[self.current]
    }

    pub(super) fn switch(&mut self) {
        self.current = (self.current + 1) % self.all.len();
    }
}
