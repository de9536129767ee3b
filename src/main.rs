fn main() -> std::process::ExitCode {
    tap485::run()
}
