//! `vsum verify`, `vsum repair` and `vsum restore`

use std::{io::Write, path::PathBuf};

use serde_json::json;

use vsum::{Engine, Output, Problem, Store, store::Verified};

use super::{
    failure::{Result, ensure},
    output::{Progress, note, print, print_json, printable, show_notes},
};

/// Check every byte of a store, a feed, a node's folder or one shard; exit 1 if anything is wrong
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum verify store\n  vsum verify store/shard-2")]
pub(super) struct Verify {
    /// The store, feed, node's folder or lone shard
    store: PathBuf,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

/// Rebuild a store's missing and damaged shards and manifest, byte for byte
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum repair store")]
pub(super) struct Repair {
    /// The store. Each block must be sound on K of its shards
    store: PathBuf,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

/// Write out the original files, the table's values or the keyed rows, from any K shards
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum restore store -o restored")]
pub(super) struct Restore {
    /// The store
    store: PathBuf,
    /// The folder to write into
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Replace files of the same names
    #[arg(short, long)]
    force: bool,
    /// Report in JSON on standard output
    #[arg(long)]
    json: bool,
}

fn report(problems: &[Problem], json: bool, list: &str) -> Result<()> {
    if json {
        let entry = |problem: &Problem| json!({ "file": problem.path.to_string_lossy(), "node": problem.node, "cause": problem.cause.to_string() });
        return print_json(&json!({ list: problems.iter().map(entry).collect::<Vec<_>>() }));
    }
    let line = |problem: &Problem| {
        let prefix = format!("{}: ", problem.path.display());
        let cause = problem.cause.to_string();
        if cause.starts_with(&prefix) { cause } else { prefix + &cause }
    };
    print(|out| {
        problems.iter().try_for_each(|problem| Ok(writeln!(out, "{}", printable(&line(problem)))?))
    })
}

fn names(problems: &[Problem]) -> String {
    let names = problems
        .iter()
        .map(|problem| problem.path.file_name().unwrap_or_default().to_string_lossy());
    names.collect::<Vec<_>>().join(", ")
}

impl Verify {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let path = &self.store;
        let progress = Progress::new("verifying");
        let Verified { problems, notes, has_all_nodes, .. } =
            Verified::at(path, &progress.watch(engine))?;
        drop(progress);
        notes.iter().for_each(note);
        report(&problems, self.json, "problems")?;
        let advice =
            if has_all_nodes { "" } else { "a node needs a new copy from the publisher, and " };
        ensure!(
            problems.is_empty(),
            "not sound: {}; {advice}`vsum repair` mends a store if each block is sound on K shards",
            names(&problems)
        );
        note(format_args!("{} is sound", path.display()));
        Ok(())
    }
}

impl Repair {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let progress = Progress::new("repairing");
        let problems = Store::open(&self.store)?.with_engine(progress.watch(engine)).repair()?;
        drop(progress);
        report(&problems, self.json, "repaired")?;
        note(if problems.is_empty() {
            "nothing needed repair".to_owned()
        } else {
            format!("repaired {}", names(&problems))
        });
        Ok(())
    }
}

impl Restore {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let mut store = Store::open(&self.store)?;
        let output = Output::from(&self.output).force(self.force);
        let progress = Progress::new("restoring");
        store = store.with_engine(progress.watch(engine));
        let names = store.restore(output)?;
        drop(progress);
        show_notes(store.typed_notes());
        if self.json {
            return print_json(&json!({ "restored": names }));
        }
        note(format_args!("files restored into {}: {}", self.output.display(), names.len()));
        Ok(())
    }
}
