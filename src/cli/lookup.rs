//! `vsum lookup`

use std::{
    ffi::OsString,
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

use vsum::{Client, Engine, Entries, Fetched, Manifest, Remote, Store};

use super::{
    csv::encoding,
    failure::{Result, ensure},
    network::Network,
    options::{Privacy, Threads},
    output::{Destination, Progress, note, show_notes},
    rows::deliver_entries,
};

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
