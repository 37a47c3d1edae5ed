//! `vsum encode`

use std::path::PathBuf;

use indicatif::HumanBytes;
use serde_json::json;

use super::{
    options::{self, Csv},
    output::{note, print_json, progress},
};
use crate::{
    Code, Engine, Field, Manifest, Result,
    error::error,
    manifest::Contents,
    query::Hex,
    store::{
        Encoder, Staging,
        gather::{self, FileSource},
    },
    table,
};

/// Code files or a table onto N shards, of which any K hold all of the data
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum encode photos -o store -n 5 -k 3\n  \
    vsum encode keys.bin --records 256 -o store\n  vsum encode prices.csv --table -o store")]
#[command(mut_group("Csv", |group| group.requires("table")))]
pub(super) struct Encode {
    /// Files and folders; with --table or --records, one file
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The store: a folder for the manifest and the shards
    #[arg(short, long, value_name = "STORE")]
    output: PathBuf,
    /// N, the number of nodes
    #[arg(short, long, default_value_t = 3)]
    nodes: usize,
    /// K, the number of nodes that hold all of the data between them
    #[arg(short = 'k', long, default_value_t = 2)]
    need: usize,
    /// Cut one file into records of this size, named 0, 1, 2 and so on
    #[arg(long, value_name = "BYTES", value_parser = options::size, group = "kind")]
    records: Option<u64>,
    /// Pack files of different sizes into equal messages, to save padding; rules out `sum`
    #[arg(long, group = "kind")]
    pack: bool,
    /// Read a CSV, and store each column of numbers exactly
    #[arg(long, group = "kind")]
    table: bool,
    /// A table's field: p61, p31 (half the size), or a prime below 2^31 [default: p61]
    #[arg(long, value_parser = options::field, requires = "table", conflicts_with_all = ["pack", "records"])]
    field: Option<Field>,
    /// The table's column of labels [default: the first, if it holds text]
    #[arg(long, value_name = "NAME", requires = "table", conflicts_with_all = ["pack", "records"])]
    label: Option<String>,
    /// Replace the store if it exists
    #[arg(short, long)]
    force: bool,
    /// Report in JSON on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    csv: Csv,
}

impl Encode {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let field = if self.table { self.field.unwrap_or(Field::P61) } else { Field::GF256 };
        let code = Code::reed_solomon(field, self.nodes, self.need)?;
        let manifest = {
            let encoder = Encoder { engine, code: &code, progress: &progress("encoding") };
            if self.table { self.encode_table(&encoder) } else { self.encode_files(&encoder) }?
        };
        let (shape, contents) = (manifest.shape(), manifest.contents());
        let (padded, stored) = (
            shape.shard_bytes() * code.need(),
            contents.files().iter().map(|file| file.bytes).sum::<usize>(),
        );
        if matches!(contents, Contents::Files(_))
            && padded > 2 * stored
            && 2 * stored < contents.items() * contents.longest(field)
        {
            let (stored, padded) = (HumanBytes(stored as u64), HumanBytes(padded as u64));
            note(format_args!(
                "warning: padding each file to the longest takes {stored} to {padded}; --pack avoids that"
            ));
        }
        if self.json {
            return print_json(&json!({
                "store_id": Hex(&shape.store_id()).to_string(),
                "nodes": code.nodes(),
                "need": code.need(),
                "field_order": field.order(),
                "messages": shape.messages(),
                "stripe_bytes": shape.stripe_bytes(),
            }));
        }
        note(format_args!("{}: {}", self.output.display(), super::list::summary(&manifest)));
        Ok(())
    }

    fn encode_table(&self, encoder: &Encoder) -> Result<Manifest> {
        let [path] = &self.paths[..] else {
            return Err(error!(Invalid, "--table reads one file, not {}", self.paths.len()));
        };
        let staging = Staging::for_store(&self.output, self.force)?;
        let (label, field) = (self.label.as_deref(), encoder.code.field());
        let (mut table, mut columns) = self
            .csv
            .read(path, |text, format| table::import(text, format, label, field, staging.path()))?;
        if let Some(stem) = path.file_stem().and_then(|stem| stem.to_str()) {
            table.name = format!("{stem}.csv");
        }
        encoder.encode(staging, &Contents::Table(table), &mut columns)
    }

    fn encode_files(&self, encoder: &Encoder) -> Result<Manifest> {
        let found = gather::find(&self.paths, &self.output)?;
        let contents = match self.records {
            Some(bytes) => gather::records(&found, bytes as usize)?,
            None if self.pack => gather::packed(&found),
            None => gather::one_each(&found),
        };
        encoder.encode(
            Staging::for_store(&self.output, self.force)?,
            &contents,
            &mut FileSource::new(&found, &contents),
        )
    }
}
