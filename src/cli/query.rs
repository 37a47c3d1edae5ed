//! `vsum query`

use std::{ffi::OsString, path::PathBuf};

use indicatif::HumanBytes;
use vsum::{Engine, Manifest, Output};

use super::{
    csv::CsvFlags,
    failure::Result,
    lookup::read_keys,
    options::Hiding,
    output::note,
    request::{Wanted, WeightFlags},
};

/// Write a query for each node, and the secret that decodes their answers
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum query store --name cat.jpg -o request\n\n\
    Send request/query-0 to node 0 and to nobody else, and so on. Keep request/secret.")]
#[command(group = clap::ArgGroup::new("wanted").required(true))]
pub(super) struct MakeQueries {
    /// The store, or its manifest
    store: PathBuf,
    /// One file, record or column
    #[arg(long, group = "wanted")]
    name: Option<String>,
    /// Several files or records: a file with a name on each line; may be repeated
    #[arg(long, value_name = "FILE", group = "wanted")]
    names_file: Vec<PathBuf>,
    /// A key of a keyed store; may be repeated
    #[arg(long, group = "wanted", allow_hyphen_values = true)]
    key: Vec<OsString>,
    /// A list of keys, with a key on each line; may be repeated
    #[arg(long, value_name = "FILE", group = "wanted")]
    keys_file: Vec<PathBuf>,
    /// Take that file's lines as they are written, although they look like a mistake
    #[arg(long, requires = "keys_file")]
    as_written: bool,
    #[command(flatten)]
    weights: WeightFlags,
    /// The folder for query-0, query-1, ... and secret
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Replace the queries and secret in the folder
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    hiding: Hiding,
    #[command(flatten)]
    csv: CsvFlags,
}

impl MakeQueries {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let manifest = Manifest::open(&self.store)?;
        let wanted = if self.name.is_some() || !self.names_file.is_empty() {
            Wanted::items(self.name.as_slice(), &self.names_file, &self.csv)?
        } else if !(self.key.is_empty() && self.keys_file.is_empty()) {
            let files = self.keys_file.iter().map(|path| {
                self.csv
                    .file(path)
                    .map(|file| if self.as_written { file.as_written() } else { file })
            });
            Wanted::Keys(read_keys(&self.key, files)?)
        } else {
            self.weights.read(&self.csv)?
        };
        let (client, function) = wanted.prepare(&manifest, &self.hiding, &self.csv)?;
        let (function, notes) = function.for_store(&manifest)?;
        notes.iter().for_each(note);
        let (queries, decoder) = client.with_engine(engine.clone()).request(&function)?;
        decoder.save(&queries, Output::from(&self.output).force(self.force))?;
        decoder.costs().note().into_iter().for_each(note);
        let scheme = decoder.scheme();
        let upload = HumanBytes(decoder.costs().upload_bytes as u64);
        note(format_args!(
            "{scheme}: {} queries of {upload} in all, and their secret, in {}",
            queries.len(),
            self.output.display()
        ));
        Ok(())
    }
}
