//! `vsum encode`

use std::path::{Path, PathBuf};

use serde_json::json;
use vsum::{Code, Engine, Field, Manifest, Output, Store};

use super::{
    failure::Result,
    input::InputFlags,
    output::{Progress, note, print_json, show_notes},
    summary::{nodes_needed, summary},
};

/// Code files, a table or keyed rows onto N shards, of which any K hold all of the data
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum encode photos -o store -n 5 -k 3\n  \
    vsum encode keys.bin --records 256 -o store\n  vsum encode prices.csv --table -o store\n  \
    vsum encode people.csv --key email -o store\n  vsum encode hosts.txt --as domain -o store\n  \
    vsum encode ranges.csv --key first --to last --as ip -o store")]
#[command(mut_group("NumberFlags", |group| group.requires("table").conflicts_with("keyed")))]
#[command(mut_group("TextFlags", |group| group.requires("text")))]
#[command(mut_arg("delimiter", |arg| arg.requires("columns")))]
#[command(mut_arg("header_line", |arg| arg.requires("columns")))]
#[command(mut_arg("skip", |arg| arg.requires("columns")))]
#[command(mut_arg("skip_invalid", |arg| arg.requires("keyed")))]
#[command(mut_arg("as_written", |arg| arg.requires("keyed")))]
#[command(mut_arg("spare", |arg| arg.requires("keyed")))]
#[command(mut_arg("field", |arg| arg.requires("table")))]
#[command(mut_arg("label", |arg| arg.requires("table")))]
#[command(mut_arg("numeric", |arg| arg.requires("table")))]
#[command(mut_arg("header_rows", |arg| arg.requires("table")))]
#[command(mut_arg("floats", |arg| arg.requires("table")))]
pub(super) struct Encode {
    /// Files and folders; with --table, --records, --key, --lines or --as, one file. `-` is standard input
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
    /// Allow a keyed store with no keys
    #[arg(long, requires = "keyed")]
    allow_empty: bool,
    /// Replace the store if it exists
    #[arg(short, long)]
    force: bool,
    /// Report in JSON on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputFlags,
}

impl Encode {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let InputFlags { table, field, .. } = self.input;
        let field = if table { field.unwrap_or(Field::P61) } else { Field::GF256 };
        let code = Code::reed_solomon(field, self.nodes, self.need)?;
        let output = Output::from(&self.output).force(self.force);
        let input = self.input.input(&self.paths, self.allow_empty)?;
        let progress = Progress::new("encoding");
        let store = Store::encode_with(input, output, &code, progress.watch(engine))?;
        drop(progress);
        show_notes(store.typed_notes());
        report(&self.output, store.manifest(), self.json)
    }
}

/// Says what was written to `path`.
pub(super) fn report(path: &Path, manifest: &Manifest, json: bool) -> Result<()> {
    if json {
        return print_json(&json_report(manifest));
    }
    note(format_args!("{}: {}", path.display(), summary(manifest)));
    Ok(())
}

pub(super) fn json_report(manifest: &Manifest) -> serde_json::Value {
    let shape = manifest.shape();
    let mut report = json!({
        "store_id": hex::encode(shape.store_id()),
        "checksum": hex::encode(manifest.checksum()),
        "nodes": manifest.code().nodes(),
        "need": manifest.code().need(),
        "nodes_needed": nodes_needed(manifest),
        "field_order": shape.field().order(),
        "messages": shape.messages(),
        "stripe_bytes": shape.stripe_bytes(),
    });
    if let Some(places) = manifest.rounded_to() {
        report["round"] = places.into();
        report["greatest_error"] = manifest.greatest_error().to_string().into();
    }
    if let Some(info) = manifest.keyed_info() {
        report["keys"] = info.keys.into();
        report["key_kind"] = info.key_kind.name().into();
        report["page_bytes"] = info.page_bytes.into();
    }
    report
}
