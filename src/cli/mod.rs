//! The command line: arguments and printing, with a file for each command.
//!
//! This is a module of the binary, so it has only the library's public API. The Python package compiles
//! it too, to offer the same command, which is why its files name one another by `super` and not by `crate`.

mod answer;
mod bench;
mod csv;
mod decode;
mod demo;
mod encode;
mod explain;
mod failure;
mod input;
mod list;
mod lookup;
mod maintain;
mod network;
mod options;
mod output;
mod publish;
mod query;
mod request;
mod retrieve;
mod rows;
mod serve;
mod status;
mod summary;
mod update;

use std::{ffi::OsString, io::Write, str::FromStr};

use clap::{CommandFactory, Parser};

use vsum::Engine;

use self::failure::{Context, Result};

/// Private queries on erasure-coded storage: get a file, a key's rows or a weighted sum, and no node learns which
#[derive(Parser)]
#[command(name = "vsum", version, max_term_width = 100)]
#[command(
    after_help = "Example:\n  vsum encode photos -o store\n  vsum get store cat.jpg -o cat.jpg\n\n\
    VSUM_KERNEL=NAME forces a SIMD kernel; `vsum bench` lists them.\n\
    VSUM_ORDER=streams|sequential|prefetched|sorted fixes the order in which shards are read."
)]
enum Command {
    Demo(demo::Demo),
    Encode(encode::Encode),
    List(list::List),
    Get(retrieve::Get),
    Sum(retrieve::Sum),
    Lookup(lookup::Lookup),
    Update(update::Update),
    Keygen(publish::Keygen),
    Publish(publish::Publish),
    Status(status::Status),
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

/// Runs a command line, whose first word is the program's name, and gives its exit status. Wrong usage
/// ends the process.
pub fn run(words: impl IntoIterator<Item = OsString>) -> u8 {
    engine().and_then(|engine| Command::parse_from(words).run(engine)).unwrap_or_else(|cause| {
        output::note(format_args!("error: {cause}"));
        1
    })
}

fn engine() -> Result<Engine> {
    let mut engine = Engine::default();
    if let Some(kernel) = setting("VSUM_KERNEL")? {
        engine = engine.with_kernel(kernel);
    }
    if let Some(order) = setting("VSUM_ORDER")? {
        engine = engine.with_order(order);
    }
    Ok(engine)
}

/// The value of an environment variable, unless it is missing or empty.
fn setting<T: FromStr<Err = vsum::Error>>(name: &str) -> Result<Option<T>> {
    let text = std::env::var_os(name).filter(|text| !text.is_empty());
    text.map(|text| text.to_string_lossy().parse()).transpose().about(name)
}

impl Command {
    fn run(self, engine: Engine) -> Result<u8> {
        // A server may have more clients than the usual limit on open files allows, and a store of
        // many shards is faster if all stay open. Under a limit that stays low, both still work.
        let _ = rlimit::increase_nofile_limit(u64::MAX);
        let done = match self {
            Self::Lookup(command) => return command.run(&engine),
            Self::Decode(command) => return command.run(&engine),
            Self::Update(command) => command.run(&engine),
            Self::Keygen(command) => command.run(),
            Self::Publish(command) => command.run(&engine),
            Self::Status(command) => command.run(&engine),
            Self::Demo(command) => command.run(&engine),
            Self::Encode(command) => command.run(&engine),
            Self::List(command) => command.run(),
            Self::Get(command) => command.run(&engine),
            Self::Sum(command) => command.run(&engine),
            Self::Explain(command) => command.run(),
            Self::Query(command) => command.run(&engine),
            Self::Answer(command) => command.run(engine),
            Self::Serve(command) => command.run(engine),
            Self::Verify(command) => command.run(&engine),
            Self::Repair(command) => command.run(&engine),
            Self::Restore(command) => command.run(&engine),
            Self::Bench(command) => command.run(&engine),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "vsum", &mut script);
                output::print(|out| Ok(out.write_all(&script)?))
            }
        };
        done.map(|()| 0)
    }
}
