//! `vsum lookup`

use std::{ffi::OsString, os::unix::ffi::OsStringExt, path::PathBuf, time::SystemTime};

use vsum::{
    Client, Engine, Entries, Fetched,
    error::Note,
    keyed::{KeyKind, KeysFile},
    remote::Driver,
    table::TextFile,
};

use super::{
    csv::encoding,
    failure::{Result, ensure},
    network::{Network, Shards},
    options::{Privacy, Threads},
    output::{Destination, Progress, note},
    rows::deliver_entries,
};

/// Get the rows of some keys, or proof that there are none, and let no node learn the keys
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  vsum lookup store ada@example.org\n  vsum lookup blocked.toml https://ads.example/banner\n  \
    vsum lookup https://a.example/v1/manifest --keys-file keys.txt \\\n    \
    --node https://a.example --node https://b.example --node https://c.example\n\n\
    It exits with 0 if every key is there, and with 3 if one is proven absent."
)]
pub(super) struct Lookup {
    /// The store or a profile; with --node, its manifest or the manifest's URL is enough
    store: PathBuf,
    /// As the store's kind of key has it: exact text, a name or URL, an address and so on. Other users may see a command line: prefer a file
    #[arg(value_name = "KEY", required_unless_present = "keys_file")]
    keys: Vec<OsString>,
    /// A file with a key on each line. `-` is standard input
    #[arg(long, value_name = "FILE")]
    keys_file: Option<PathBuf>,
    /// That file's text encoding, such as utf-8 or windows-1250 [default: worked out from the file]
    #[arg(long, value_name = "NAME", value_parser = encoding, requires = "keys_file")]
    encoding: Option<String>,
    /// Leave out that file's lines that start with this; may be repeated
    #[arg(long, value_name = "MARK", requires = "keys_file", allow_hyphen_values = true)]
    comment: Vec<String>,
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
pub(super) struct Keys {
    pub all: Vec<Vec<u8>>,
    warnings_if_exact: Vec<Note>,
}

impl Keys {
    pub fn read(given: &[OsString], file: Option<TextFile>) -> Result<Self> {
        let mut all: Vec<_> = given.iter().cloned().map(OsString::into_vec).collect();
        let Some(file) = file else { return Ok(Self { all, warnings_if_exact: Vec::new() }) };
        let KeysFile { keys, notes, warnings_if_exact, .. } = file.read_keys_file()?;
        notes.iter().for_each(note);
        all.extend(keys);
        Ok(Self { all, warnings_if_exact })
    }

    /// Shows what looks wrong in the file, for a store with this kind of key.
    pub fn warn(&self, kind: KeyKind) {
        self.warnings_if_exact.iter().filter(|_| kind == KeyKind::Text).for_each(note);
    }
}

impl Lookup {
    pub fn run(mut self, engine: &Engine) -> Result<u8> {
        ensure!(self.privacy.catalogue.is_none(), "a look-up by key takes no catalogue");
        let with_comments = |path| self.comment.iter().fold(TextFile::new(path), TextFile::comment);
        let mut file = self.keys_file.as_ref().map(with_comments);
        if let Some(name) = &self.encoding {
            file = file.map(|file| file.encoding(name)).transpose()?;
        }
        let keys = Keys::read(&self.keys, file)?;
        let engine = self.threads.apply(engine.clone())?;
        let shards = self.network.open(&self.store, &mut self.privacy)?;
        deliver_entries(&self.destination, self.json, || {
            let progress = Progress::new("looking up");
            let fetched = self.fetch(shards, &keys.all, progress.watch(&engine))?;
            drop(progress);
            keys.warn(fetched.result.key_kind());
            Ok(fetched)
        })
    }

    fn fetch(&self, shards: Shards, keys: &[Vec<u8>], engine: Engine) -> Result<Fetched<Entries>> {
        let privacy = self.privacy.settings();
        Ok(match shards {
            Shards::Local(store) => {
                let client =
                    Client::new(store.manifest()).with_privacy(privacy).with_engine(engine);
                store.lookup(&client, keys)?
            }
            Shards::Remote(cluster) => {
                let driver = Driver::default().scratch_folder(self.destination.scratch_folder());
                driver.run(cluster.lookup(&privacy, &engine, keys, SystemTime::now()))?
            }
        })
    }
}
