//! `tap485 completions` and `tap485 man`, both made from the argument definitions.

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use super::list::Arguments;
use crate::cli::{Exit, print};

pub fn completions(shell: Shell) -> Result<Exit> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "tap485", &mut script);
    print(script).map(|()| Exit::Done)
}

/// One page with every command in it, so that there is one file to copy to the box.
pub fn man_page() -> Result<Exit> {
    let mut command = Arguments::command().disable_help_subcommand(true);
    command.build();
    let examples = |command: &clap::Command| {
        format!(".PP\n.nf\n{}\n.fi\n", command.get_after_help().unwrap_or_default().to_string().replace('-', "\\-"))
    };
    let (main, mut page) = (Man::new(command.clone()), Vec::new());
    main.render_title(&mut page)?;
    main.render_name_section(&mut page)?;
    main.render_synopsis_section(&mut page)?;
    main.render_description_section(&mut page)?;
    page.extend(examples(&command).bytes());
    main.render_options_section(&mut page)?;
    for subcommand in command.get_subcommands() {
        let (man, mut section) = (Man::new(subcommand.clone()), Vec::new());
        man.render_synopsis_section(&mut section)?;
        man.render_options_section(&mut section)?;
        let (name, about) = (subcommand.get_name().to_uppercase(), subcommand.get_about().unwrap_or_default());
        page.extend(
            format!(
                ".SH \"TAP485 {name}\"\n{about}.\n{}{}",
                examples(subcommand),
                String::from_utf8_lossy(&section).replace(".SH ", ".SS ")
            )
            .bytes(),
        );
    }
    print(page).map(|()| Exit::Done)
}
