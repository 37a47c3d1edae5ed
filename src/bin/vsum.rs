//! The `vsum` command.

fn main() -> std::process::ExitCode {
    vsum::cli::main()
}
