//! `vsum encode`

use std::path::{Path, PathBuf};

use serde_json::json;
use vsum::{
    Code, Engine, Field, Files, Input, Keyed, Manifest, Output, Store, keyed::KeyKind,
    table::TextFile,
};

use super::{
    csv::CsvFlags,
    failure::{Result, ensure},
    list::{greatest_error, summary},
    options,
    output::{Progress, note, print_json, show_notes},
};

/// Code files, a table or keyed rows onto N shards, of which any K hold all of the data
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum encode photos -o store -n 5 -k 3\n  \
    vsum encode keys.bin --records 256 -o store\n  vsum encode prices.csv --table -o store\n  \
    vsum encode people.csv --key email -o store\n  vsum encode hosts.txt --as domain -o store\n  \
    vsum encode ranges.csv --key first --to last --as ip -o store")]
#[command(group = clap::ArgGroup::new("text").args(["table", "key", "lines", "key_kind"]).multiple(true))]
#[command(group = clap::ArgGroup::new("keyed").args(["key", "lines", "key_kind"]).multiple(true))]
#[command(group = clap::ArgGroup::new("columns").args(["table", "key"]))]
#[command(mut_group("NumberFlags", |group| group.requires("table").conflicts_with("keyed")))]
#[command(mut_group("TextFlags", |group| group.requires("text")))]
#[command(mut_arg("delimiter", |arg| arg.requires("columns")))]
#[command(mut_arg("header_line", |arg| arg.requires("columns")))]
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
    /// Cut one file into records of this size, named 0, 1, 2 and so on
    #[arg(long, value_name = "BYTES", value_parser = options::size, group = "kind")]
    records: Option<u64>,
    /// Pack files of different sizes into equal messages, to save padding; rules out `sum`
    #[arg(long, group = "kind")]
    pack: bool,
    /// Read a CSV, and store each column of numbers exactly
    #[arg(long, group = "kind")]
    table: bool,
    /// Read CSV or JSON Lines, and store each row under the text of this column or member. A member
    /// may be a path, such as affected.package.name
    #[arg(long, value_name = "NAME", group = "kind", allow_hyphen_values = true)]
    key: Option<String>,
    /// Store a set, with a key on each line
    #[arg(long, group = "kind", conflicts_with_all = ["delimiter", "header_line", "skip"])]
    lines: bool,
    /// What the keys are. Without --key, the file is a list: plain lines, a hosts file, adblock rules, wildcards
    /// or HASH:count, with comments [default: text]
    #[arg(long = "as", value_name = "KIND", value_parser = options::key_kind(), conflicts_with_all = ["table", "pack", "records"])]
    key_kind: Option<KeyKind>,
    /// The column or member with the last of each range of addresses or numbers, whose first is in --key
    #[arg(long, value_name = "NAME", requires_all = ["key", "key_kind"], conflicts_with_all = ["table", "lines", "pack", "records"], allow_hyphen_values = true)]
    to: Option<String>,
    /// Leave out lines that are no entries, and count them
    #[arg(long, requires = "keyed", conflicts_with_all = ["table", "pack", "records"])]
    skip_invalid: bool,
    /// Leave room in a keyed store for updates to add this much [default: 5]
    #[arg(long, value_name = "PERCENT", value_parser = options::percent, requires = "keyed")]
    spare: Option<u32>,
    /// A table's field: p61, p31 (half the size), or a prime below 2^31 [default: p61]
    #[arg(long, value_parser = options::field, requires = "table", conflicts_with_all = ["pack", "records", "keyed"])]
    field: Option<Field>,
    /// Keep a table's column, by name or number, as text; may be repeated [default: those of text]
    #[arg(long, value_name = "NAME", requires = "table", conflicts_with_all = ["pack", "records", "keyed"], allow_hyphen_values = true)]
    label: Vec<String>,
    /// Leave out a column, by name or number; may be repeated
    #[arg(long, value_name = "NAME", requires = "columns", conflicts_with_all = ["pack", "records"], allow_hyphen_values = true)]
    skip: Vec<String>,
    /// Leave out files and folders of this name, such as lost+found or '*.tmp'; may be repeated.
    /// With a leading / it is the whole path below the folder given
    #[arg(long, value_name = "GLOB", conflicts_with = "text", value_parser = glob)]
    exclude: Vec<String>,
    /// Replace the store if it exists
    #[arg(short, long)]
    force: bool,
    /// Report in JSON on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    csv: CsvFlags,
}

fn glob(text: &str) -> vsum::Result<String> {
    Files::new([""]).exclude(text).map(|_| text.to_owned())
}

impl Encode {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let field = if self.table { self.field.unwrap_or(Field::P61) } else { Field::GF256 };
        let code = Code::reed_solomon(field, self.nodes, self.need)?;
        let output = Output::from(&self.output).force(self.force);
        let progress = Progress::new("encoding");
        let store = Store::encode_with(self.input()?, output, &code, progress.watch(engine))?;
        drop(progress);
        show_notes(store.notes());
        report(&self.output, store.manifest(), self.json)
    }

    fn input(&self) -> Result<Input<'static>> {
        let text_flags = [
            ("--table", self.table),
            ("--lines", self.lines),
            ("--key", self.key.is_some()),
            ("--as", self.key_kind.is_some()),
        ];
        if let Some((flag, _)) = text_flags.iter().find(|(_, is_given)| *is_given) {
            let count = self.paths.len();
            ensure!(count == 1, "{flag} reads one file, not {count}");
            let file = self.label.iter().fold(self.csv.file(&self.paths[0])?, TextFile::label);
            let file = self.skip.iter().fold(file, TextFile::skip);
            return Ok(if self.table { file.into() } else { self.keyed(file).into() });
        }
        let files = self
            .exclude
            .iter()
            .try_fold(Files::new(&self.paths), |files, glob| files.exclude(glob))?;
        Ok(match self.records {
            Some(bytes) => files.records(bytes as usize),
            None if self.pack => files.pack(),
            None => files,
        }
        .into())
    }

    fn keyed(&self, file: TextFile) -> Keyed<'static> {
        let file = if self.skip_invalid { file.skip_invalid() } else { file };
        let mut keyed = match &self.key {
            Some(key) => Keyed::rows(file, key),
            None => Keyed::lines(file),
        };
        if let Some(last) = &self.to {
            keyed = keyed.to(last);
        }
        if let Some(percent) = self.spare {
            keyed = keyed.spare(percent);
        }
        keyed.kind(self.key_kind.unwrap_or_default())
    }
}

/// Says what was written to `path`.
pub(super) fn report(path: &Path, manifest: &Manifest, json: bool) -> Result<()> {
    if !json {
        note(format_args!("{}: {}", path.display(), summary(manifest)));
        return Ok(());
    }
    let shape = manifest.shape();
    let mut report = json!({
        "store_id": hex::encode(shape.store_id()),
        "checksum": hex::encode(manifest.checksum()),
        "nodes": manifest.code().nodes(),
        "need": manifest.code().need(),
        "field_order": shape.field().order(),
        "messages": shape.messages(),
        "stripe_bytes": shape.stripe_bytes(),
    });
    if let Some(places) = manifest.rounded_to() {
        report["round"] = places.into();
        report["greatest_error"] = greatest_error(manifest).to_string().into();
    }
    if let Some(info) = manifest.keyed_info() {
        report["keys"] = info.keys.into();
        report["key_kind"] = info.key_kind.name().into();
        report["page_bytes"] = info.page_bytes.into();
    }
    print_json(&report)
}
