//! `vsum get` and `vsum sum`

use std::{
    fs::File,
    path::{Path, PathBuf},
    time::SystemTime,
};

use vsum::{Client, Engine, Fetched, Function, Manifest, StoreKind, remote::Driver};

use super::{
    csv::CsvFlags,
    decode::deliver,
    failure::Result,
    network::{Network, Shards},
    options::{Hiding, Threads},
    output::{Destination, Progress, note},
    request::{Wanted, WeightFlags},
};

/// Get a file, record or column, or several files or records, and let no node learn which
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum get store cat.jpg -o cat.jpg\n  \
    vsum get store --names-file wanted.txt -o records.bin\n  \
    vsum get manifest.json 17 --node https://a.example --node https://b.example --node https://c.example")]
pub(super) struct Get {
    /// The store or a profile; with --node, its manifest or the manifest's URL is enough
    store: PathBuf,
    /// What to get, as `vsum list` names it. Several are written one after another
    #[arg(value_name = "NAME", required_unless_present = "names_file")]
    names: Vec<String>,
    /// A file with a name on each line; may be repeated. `-` is standard input
    #[arg(long, value_name = "FILE")]
    names_file: Vec<PathBuf>,
    #[command(flatten)]
    retrieval: Retrieval,
}

/// Get a weighted sum of files or columns, or many at once, and let no node learn the weights
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum sum store --weights gold=0.25,oil=-1.5\n  \
    vsum sum store --functions portfolios.csv\n  \
    vsum sum store --catalogue areas.csv --function North")]
#[command(group = clap::ArgGroup::new("wanted").required(true))]
pub(super) struct Sum {
    /// The store or a profile; with --node, its manifest or the manifest's URL is enough
    store: PathBuf,
    #[command(flatten)]
    weights: WeightFlags,
    #[command(flatten)]
    retrieval: Retrieval,
}

impl Get {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let wanted = Wanted::items(&self.names, &self.names_file, &self.retrieval.csv)?;
        self.retrieval.run(&self.store, wanted, engine)
    }
}

impl Sum {
    pub fn run(self, engine: &Engine) -> Result<()> {
        let wanted = self.weights.read(&self.retrieval.csv)?;
        self.retrieval.run(&self.store, wanted, engine)
    }
}

#[derive(clap::Args)]
struct Retrieval {
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    hiding: Hiding,
    #[command(flatten)]
    network: Network,
    #[command(flatten)]
    csv: CsvFlags,
}

impl Retrieval {
    fn run(mut self, path: &Path, wanted: Wanted, engine: &Engine) -> Result<()> {
        let engine = self.threads.apply(engine.clone())?;
        let cluster = match self.network.open(path, &mut self.hiding.privacy)? {
            Shards::Remote(cluster) => cluster,
            Shards::Local(store) => {
                return self.fetch(
                    store.manifest(),
                    wanted,
                    &engine,
                    |client, function, output| store.fetch_into(client, function, output),
                );
            }
        };
        let driver = Driver::default().scratch_folder(self.destination.scratch_folder());
        let opened = driver.run(cluster.open(
            &self.hiding.privacy.settings(),
            &engine,
            SystemTime::now(),
        ))?;
        // The notes on a release come with each result.
        opened.notes.iter().filter(|_| opened.release.is_none()).for_each(note);
        self.fetch(&opened.manifest, wanted, &engine, |client, function, output| {
            driver.run(cluster.fetch(client, function, SystemTime::now())?)?.decode_into(output)
        })
    }

    fn fetch(
        &self,
        manifest: &Manifest,
        wanted: Wanted,
        engine: &Engine,
        fetch: impl for<'a> FnOnce(
            &Client,
            &Function,
            &'a mut File,
        ) -> vsum::Result<Fetched<&'a mut File>>,
    ) -> Result<()> {
        let (client, function) = wanted.prepare(manifest, &self.hiding, &self.csv)?;
        deliver(&self.destination, manifest.kind() == StoreKind::Table, |output| {
            let progress = Progress::new("fetching");
            fetch(&client.with_engine(progress.watch(engine)), &function, output)
        })
    }
}
