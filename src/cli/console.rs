pub fn run(_: super::args::ConsoleArgs) -> anyhow::Result<super::Exit> {
    anyhow::bail!("choose a command; `tap485 --help` lists them")
}
