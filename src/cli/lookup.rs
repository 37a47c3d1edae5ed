//! `vsum lookup`

use std::{
    ffi::OsString,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    time::SystemTime,
};

use vsum::{Client, Engine, Entries, Fetched, keyed::Keys, remote::Driver, table::TextFile};

use super::{
    csv::encoding,
    failure::Result,
    network::{Network, Shards},
    options::{Privacy, Threads},
    output::{Destination, Progress},
    rows::Verdicts,
};

/// Get the rows of some keys, or proof that there are none, and let no node learn the keys
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  vsum lookup store ada@example.org\n  vsum lookup blocked.toml https://ads.example/banner\n  \
    vsum lookup https://a.example/v1/manifest --keys-file keys.txt \\\n    \
    --node https://a.example --node https://b.example --node https://c.example\n\n\
    Each key is found, absent or invalid. It exits with 0 if every key is found, with 1 if one is invalid, and \
    otherwise with 3."
)]
pub(super) struct Lookup {
    /// The store or a profile; with --node, its manifest or the manifest's URL is enough
    store: PathBuf,
    /// As the store's kind of key has it: exact text, a name or URL, an address and so on. Other users may see a command line: prefer a file
    #[arg(value_name = "KEY")]
    keys: Vec<OsString>,
    /// A list of keys, with a key on each line; may be repeated. `-` is standard input
    #[arg(long, value_name = "FILE")]
    keys_file: Vec<PathBuf>,
    /// That file's text encoding, such as windows-1250 [default: by its byte-order mark, or utf-8]
    #[arg(long, value_name = "NAME", value_parser = encoding, requires = "keys_file")]
    encoding: Option<String>,
    /// Leave out that file's lines that start with this; may be repeated
    #[arg(long, value_name = "MARK", requires = "keys_file", allow_hyphen_values = true)]
    comment: Vec<String>,
    /// Take that file's lines as they are written, although they look like a mistake
    #[arg(long, requires = "keys_file")]
    as_written: bool,
    #[command(flatten)]
    verdicts: Verdicts,
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    privacy: Privacy,
    #[command(flatten)]
    network: Network,
}

/// The keys on a command line, and then those in some files.
pub(super) fn read_keys(
    given: &[OsString],
    files: impl Iterator<Item = Result<TextFile>>,
) -> Result<Keys> {
    let mut keys = Keys::new(given.iter().map(|key| key.as_bytes()));
    for file in files {
        keys = keys.file(&file?)?;
    }
    Ok(keys)
}

impl Lookup {
    pub fn run(mut self, engine: &Engine) -> Result<u8> {
        let keys = read_keys(&self.keys, self.keys_file.iter().map(|path| self.file(path)))?;
        let engine = self.threads.apply(engine.clone())?;
        let shards = self.network.open(&self.store, &mut self.privacy)?;
        self.verdicts.deliver(&self.destination, || {
            self.fetch(shards, keys, Progress::new("looking up").watch(&engine))
        })
    }

    fn file(&self, path: &Path) -> Result<TextFile> {
        let file = self.comment.iter().fold(TextFile::new(path), TextFile::comment);
        let file = self.encoding.iter().try_fold(file, |file, name| file.encoding(name))?;
        Ok(if self.as_written { file.as_written() } else { file })
    }

    fn fetch(&self, shards: Shards, keys: Keys, engine: Engine) -> Result<Fetched<Entries>> {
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
