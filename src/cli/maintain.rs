//! `vsum verify`, `vsum repair` and `vsum restore`

use std::{io::Write, path::PathBuf};

use serde_json::json;

use super::output::{note, print, print_json, progress};
use crate::{
    Engine, Result,
    error::{Context, ensure},
    store::{self, MANIFEST, Problem, Restorer, Survey},
    table::export::{Export, printable},
};

/// Check every byte of a store, or of one shard; exit 1 if anything is wrong
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum verify store\n  vsum verify store/shard-2")]
pub(super) struct Verify {
    /// The store, or a lone shard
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

/// Write out the original files, or the table's values, from any K shards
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
        let (prefix, cause) = (format!("{}: ", problem.path.display()), problem.cause.to_string());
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
    pub fn run(self) -> Result<()> {
        let (path, progress) = (&self.store, progress("verifying"));
        path.metadata().at(path)?;
        let problems = if path.is_dir() || path.ends_with(MANIFEST) {
            Survey::new(if path.is_dir() { path } else { store::parent(path) })?.problems(&progress)
        } else {
            let fault = store::verify_shard(path, &progress).err();
            fault
                .map(|cause| Problem { path: path.clone(), node: None, cause })
                .into_iter()
                .collect()
        };
        drop(progress);
        report(&problems, self.json, "problems")?;
        ensure!(
            problems.is_empty(),
            Malformed,
            "not sound: {}; `vsum repair` mends a store if each block is sound on K shards",
            names(&problems)
        );
        note(format_args!("{} is sound", path.display()));
        Ok(())
    }
}

impl Repair {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let problems = store::repair(&self.store, engine, &progress("repairing"))?;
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
        let survey = Survey::new(&self.store)?;
        if let Some(fault) = &survey.manifest_fault {
            note(format_args!("warning: using the shards' copy of the manifest: {fault}"));
        }
        let (restorer, contents) =
            (Restorer::new(&survey, &self.output, self.force)?, survey.manifest.contents());
        match contents.table() {
            None => restorer.files(engine, &progress("restoring"))?,
            Some(table) => {
                let export = Export {
                    field: survey.manifest.shape().field(),
                    rows: table.rows,
                    label: table.label.as_ref(),
                    columns: table
                        .columns
                        .iter()
                        .map(|column| (&*column.name, column.scale))
                        .collect(),
                    to_terminal: false,
                };
                export
                    .write(
                        restorer.messages(engine, &progress("restoring"))?,
                        restorer.create(&table.name)?,
                    )
                    .at(&self.output)?;
            }
        }
        restorer.commit()?;
        if self.json {
            return print_json(&json!({ "restored": contents.file_names() }));
        }
        note(format_args!(
            "files restored into {}: {}",
            self.output.display(),
            contents.file_names().len()
        ));
        Ok(())
    }
}
