//! `vsum lookup`

use std::{
    ffi::OsString,
    io::Write,
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

use base64::{Engine as _, prelude::BASE64_STANDARD};
use indicatif::HumanBytes;
use serde::{Serialize, Serializer, ser::Error};
use serde_json::{json, value::RawValue};
use vsum::{Client, Engine, Entries, Entry, Fetched, Manifest, Remote, Row, Store};

use super::{
    csv::encoding,
    decode::show_report,
    failure::{Result, ensure},
    network::Network,
    options::{Privacy, Threads},
    output::{Destination, Progress, note, show_notes},
};

/// The exit status when a key is proven absent.
const ABSENT: u8 = 3;

/// Get the rows of some keys, or proof that there are none, and let no node learn the keys
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum lookup store ada@example.org\n  \
    vsum lookup https://a.example/v1/manifest --keys-file keys.txt \\\n    \
    --node https://a.example --node https://b.example --node https://c.example\n\n\
    It exits with 0 if every key is there, and with 3 if one is proven absent.")]
pub(super) struct Lookup {
    /// The store; with --node, its manifest or the manifest's URL is enough
    store: PathBuf,
    /// Exact text. Other users may see a command line: prefer a file
    #[arg(value_name = "KEY", required_unless_present = "keys_file")]
    keys: Vec<OsString>,
    /// A file with a key on each line. `-` is standard input
    #[arg(long, value_name = "FILE")]
    keys_file: Option<PathBuf>,
    /// That file's text encoding, such as utf-8 or windows-1250 [default: worked out from the file]
    #[arg(long, value_name = "NAME", value_parser = encoding, requires = "keys_file")]
    encoding: Option<String>,
    /// Give every key, whether it was found, and its exact rows in JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    privacy: Privacy,
    #[command(flatten)]
    network: Network,
}

/// The keys on a command line, and then those in a file.
pub(super) fn all_keys(given: &[OsString], file: Option<vsum::Csv>) -> Result<Vec<Vec<u8>>> {
    let mut keys: Vec<_> = given.iter().cloned().map(OsString::into_vec).collect();
    if let Some(file) = file {
        let (more, notes) = file.read_keys()?;
        show_notes(&notes);
        keys.extend(more);
    }
    Ok(keys)
}

impl Lookup {
    pub fn run(self, engine: &Engine) -> Result<u8> {
        ensure!(self.privacy.catalogue.is_none(), "a look-up by key takes no catalogue");
        let file = self.keys_file.as_ref().map(vsum::Csv::new);
        let file = file
            .map(|file| self.encoding.as_deref().into_iter().try_fold(file, vsum::Csv::encoding));
        let keys = all_keys(&self.keys, file.transpose()?)?;
        let engine = self.threads.apply(engine.clone())?;
        deliver_entries(&self.destination, self.json, || {
            let progress = Progress::new("looking up");
            self.fetch(&self.store, &keys, &progress.watch(&engine))
        })
    }

    fn fetch(&self, store: &Path, keys: &[Vec<u8>], engine: &Engine) -> Result<Fetched<Entries>> {
        let ask = |remote: Remote| {
            let client = self.client(remote.manifest(), engine);
            remote.scratch_folder(self.destination.scratch_folder()).lookup(&client, keys)
        };
        if let Some(source) = self.network.source(store)? {
            let mut before_newest = None;
            return Ok(Remote::with_latest(&source, &self.network.endpoints()?, |remote| {
                let manifest = remote.manifest();
                let one_before = *before_newest
                    .get_or_insert(manifest.keyed_info().and_then(|info| info.previous));
                let fetched = ask(remote)?;
                if one_before == Some(manifest.shape().store_id()) {
                    note(
                        "note: some nodes lack the newest version, so this is from the one before it",
                    );
                }
                Ok(fetched)
            })?);
        }
        if self.network.has_nodes() {
            return Ok(ask(self.network.remote(&Manifest::open(store)?)?)?);
        }
        let store = Store::open(store)?;
        show_notes(store.notes());
        Ok(store.lookup(&self.client(store.manifest(), engine), keys)?)
    }

    fn client<'a>(&self, manifest: &'a Manifest, engine: &Engine) -> Client<'a> {
        self.privacy.apply(Client::new(manifest)).with_engine(engine.clone())
    }
}

/// Runs `fetch`, and writes its rows to the destination only if it succeeds.
pub(super) fn deliver_entries(
    destination: &Destination,
    json: bool,
    fetch: impl FnOnce() -> Result<Fetched<Entries>>,
) -> Result<u8> {
    let Fetched { result: entries, report, costs, .. } =
        destination.write_whole(true, |output| {
            let fetched = fetch()?;
            if json {
                let keys: Vec<_> =
                    fetched.result.iter().map(|entry| Found::new(entry, &fetched.result)).collect();
                let mut output = std::io::BufWriter::new(output);
                serde_json::to_writer_pretty(
                    &mut output,
                    &Report { store_id: hex::encode(fetched.result.store_id()), keys },
                )?;
                writeln!(output).and_then(|()| output.flush())?;
            } else {
                fetched.result.write_rows(output)?;
            }
            Ok(fetched)
        })?;
    show_report(&report);
    let absent = entries.iter().filter(|entry| entry.rows.is_empty()).count();
    note(format_args!(
        "{}: {} up and {} down; {} found and {absent} absent, all proven",
        costs.scheme,
        HumanBytes(costs.upload_bytes as u64),
        HumanBytes(costs.download_bytes as u64),
        entries.len() - absent,
    ));
    Ok(if absent == 0 { 0 } else { ABSENT })
}

#[derive(Serialize)]
struct Report<'a> {
    store_id: String,
    keys: Vec<Found<'a>>,
}

#[derive(Serialize)]
struct Found<'a> {
    key: serde_json::Value,
    found: bool,
    rows: Vec<JsonRow<'a>>,
}

struct JsonRow<'a> {
    key: &'a [u8],
    row: &'a Row,
    columns: &'a [String],
}

impl<'a> Found<'a> {
    fn new(Entry { key, rows, .. }: &'a Entry, all: &'a Entries) -> Self {
        let row = |row| JsonRow { key, row, columns: all.columns() };
        Self {
            key: text_or_base64(key),
            found: !rows.is_empty(),
            rows: rows.iter().map(row).collect(),
        }
    }
}

fn text_or_base64(bytes: &[u8]) -> serde_json::Value {
    str::from_utf8(bytes)
        .map_or_else(|_| json!({ "base64": BASE64_STANDARD.encode(bytes) }), Into::into)
}

impl Serialize for JsonRow<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.row {
            Row::Cells(cells) => {
                // A column with no heading goes by its number.
                let name = |(name, number): (&String, usize)| {
                    if name.is_empty() { format!("(column {number})") } else { name.clone() }
                };
                serializer.collect_map(self.columns.iter().zip(1..).map(name).zip(cells))
            }
            Row::Json(line) => serde_json::from_str::<&RawValue>(line)
                .map_err(S::Error::custom)?
                .serialize(serializer),
            Row::Value(value) => text_or_base64(value).serialize(serializer),
            _ => text_or_base64(self.key).serialize(serializer),
        }
    }
}
