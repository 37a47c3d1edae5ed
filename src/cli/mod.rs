//! The command line: arguments and printing, with a file for each command.
//!
//! It lives in the library only so that it can use what the public API leaves out.

mod answer;
mod bench;
mod decode;
mod demo;
mod encode;
mod explain;
mod list;
mod maintain;
mod options;
mod output;
mod query;
mod request;
mod retrieve;
mod serve;
mod workload;

use std::{io::Write, process::ExitCode};

use clap::{CommandFactory, Parser};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{Engine, Result, error::Context};
// For `workload`, which other crates include too.
use crate::{Client, Code, Field, Function, Manifest, Query, Scheme, Shape};

/// Private queries on erasure-coded storage: get a file, or a weighted sum, and no node learns which
#[derive(Parser)]
#[command(name = "vsum", version, max_term_width = 100)]
#[command(
    after_help = "Example:\n  vsum encode photos -o store\n  vsum get store cat.jpg -o cat.jpg\n\n\
    VSUM_KERNEL=NAME forces a SIMD kernel; `vsum bench` lists them."
)]
enum Command {
    Demo(demo::Demo),
    Encode(encode::Encode),
    List(list::List),
    Get(retrieve::Get),
    Sum(retrieve::Sum),
    Explain(explain::Explain),
    Query(query::MakeQueries),
    Answer(answer::Answer),
    Decode(decode::Decode),
    Serve(serve::Serve),
    Verify(maintain::Verify),
    Repair(maintain::Repair),
    Restore(maintain::Restore),
    Bench(bench::Bench),
    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  vsum completions bash > ~/.local/share/bash-completion/completions/vsum"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the `vsum` binary. This is not part of the library's API.
pub fn main() -> ExitCode {
    match engine().and_then(|engine| Command::parse().run(engine)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            output::note(format_args!("error: {cause}"));
            ExitCode::FAILURE
        }
    }
}

fn engine() -> Result<Engine> {
    let Some(name) = std::env::var_os("VSUM_KERNEL").filter(|name| !name.is_empty()) else {
        return Ok(Engine::default());
    };
    Ok(Engine::default()
        .with_kernel(name.to_string_lossy().parse::<crate::Kernel>().about("VSUM_KERNEL")?))
}

impl Command {
    fn run(self, engine: Engine) -> Result<()> {
        // A store may have more shards, and a server more clients, than the usual 1024 open files.
        let maximum = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        match self {
            Self::Demo(command) => command.run(&engine),
            Self::Encode(command) => command.run(&engine),
            Self::List(command) => command.run(),
            Self::Get(command) => command.run(&engine),
            Self::Sum(command) => command.run(&engine),
            Self::Explain(command) => command.run(),
            Self::Query(command) => command.run(&engine),
            Self::Answer(command) => command.run(engine),
            Self::Decode(command) => command.run(engine),
            Self::Serve(command) => command.run(engine),
            Self::Verify(command) => command.run(),
            Self::Repair(command) => command.run(&engine),
            Self::Restore(command) => command.run(&engine),
            Self::Bench(command) => command.run(&engine),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "vsum", &mut script);
                output::print(|out| Ok(out.write_all(&script)?))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_sound_flags_and_an_example() {
        Command::command().debug_assert();
        for command in Command::command().get_subcommands() {
            let example = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(
                example.contains(&format!("vsum {}", command.get_name())),
                "{}",
                command.get_name()
            );
        }
    }
}
