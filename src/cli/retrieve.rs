//! `vsum get` and `vsum sum`

use std::{
    env, fs,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use super::{
    decode::deliver,
    options::{self, Csv, Privacy, Threads},
    output::{Destination, progress},
    request::{Asker, Wanted, WeightFlags},
};
use crate::{
    Engine, Limits, Manifest, Query, Result, Shard,
    error::{Context, ensure},
    http::{Address, Remote, Token, agent, fetch},
    node::AnswerStream,
    store::{parent, read_manifest, shard_path},
};

/// Get one file, record or column, and let no node learn which
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum get store cat.jpg -o cat.jpg\n  \
    vsum get manifest.json 17 --node https://a.example --node https://b.example --node https://c.example")]
pub(super) struct Get {
    /// The store; with --node, its manifest is enough
    store: PathBuf,
    /// What to get, as `vsum list` names it
    name: String,
    #[command(flatten)]
    retrieval: Retrieval,
}

/// Get a weighted sum of files or columns, and let no node learn the weights
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vsum sum store --weights gold=0.25,oil=-1.5\n  \
    vsum sum store --catalogue areas.csv --function North")]
#[command(group = clap::ArgGroup::new("wanted").required(true))]
pub(super) struct Sum {
    /// The store; with --node, its manifest is enough
    store: PathBuf,
    #[command(flatten)]
    weights: WeightFlags,
    #[command(flatten)]
    retrieval: Retrieval,
}

impl Get {
    pub fn run(self, engine: &Engine) -> Result<()> {
        self.retrieval.run(&self.store, Wanted::Item(&self.name), engine)
    }
}

impl Sum {
    pub fn run(self, engine: &Engine) -> Result<()> {
        self.retrieval.run(&self.store, Wanted::Sum(&self.weights), engine)
    }
}

#[derive(clap::Args)]
struct Retrieval {
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    privacy: Privacy,
    #[command(flatten)]
    network: Network,
    #[command(flatten)]
    csv: Csv,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Remote nodes")]
struct Network {
    /// A node's URL, once for each node in shard order [default: run the nodes in this process]
    #[arg(long = "node", value_name = "URL")]
    nodes: Vec<Address>,
    /// Trust the certificates in this PEM file, not the public authorities: once, or once for each node
    #[arg(long, value_name = "FILE", requires = "nodes")]
    ca: Vec<PathBuf>,
    /// A node's bearer token, once for each node [default: VSUM_TOKEN_0, VSUM_TOKEN_1, ...]
    #[arg(long = "token-file", value_name = "FILE", requires = "nodes")]
    token_files: Vec<PathBuf>,
    /// Allow plain HTTP beyond loopback. Whoever reads every link learns the function
    #[arg(long)]
    allow_plaintext: bool,
    /// Give up on a node that makes no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = options::seconds)]
    timeout: Duration,
}

impl Retrieval {
    fn run(&self, store: &Path, wanted: Wanted, engine: &Engine) -> Result<()> {
        let (manifest, engine) = (read_manifest(store)?, self.threads.apply(engine.clone())?);
        let remotes = self.network.remotes(&manifest)?;
        let (queries, decoder) =
            Asker::new(&manifest, &self.privacy, &self.csv)?.request(wanted, &engine)?;
        let decoder = Arc::new(decoder);
        deliver(&decoder, &self.destination, |output| {
            let progress = progress("fetching");
            if !remotes.is_empty() {
                return fetch(
                    &manifest,
                    remotes.into_iter().zip(queries),
                    &decoder,
                    self.network.timeout,
                    &progress,
                    output,
                );
            }
            let folder = if store.is_dir() { store } else { parent(store) };
            let open = |query: Query<'static>| {
                let path = shard_path(folder, query.node());
                let shard = Shard::open(&path).map_err(|cause| {
                    cause.advise("with K shards left, `vsum repair` and `vsum restore` work")
                })?;
                manifest.shape().expect(shard.shape(), "shard").at(&path)?;
                Ok((query.compile(shard.shape(), &Limits::default())?, shard, path))
            };
            let nodes: Vec<Result<_>> = queries.into_iter().map(open).collect();
            progress.set_length(decoder.geometry.download(&decoder.setting) as u64);
            let answers = nodes.iter().map(|node| {
                let (plan, shard, path) = node.as_ref().map_err(Clone::clone)?;
                Ok((
                    path.display().to_string(),
                    progress.wrap_read(AnswerStream::new(&engine, plan, shard).at(path)?),
                ))
            });
            decoder.decode_named(answers, output)
        })
    }
}

impl Network {
    fn remotes(&self, manifest: &Manifest) -> Result<Vec<Remote>> {
        let (nodes, given) = (manifest.code().nodes(), self.nodes.len());
        if given == 0 {
            return Ok(Vec::new());
        }
        Address::check_all(&self.nodes, self.allow_plaintext)?;
        ensure!(
            given == nodes,
            Invalid,
            "the store has {nodes} nodes, but --node names {given}: give each, in shard order"
        );
        ensure!(
            [0, nodes].contains(&self.token_files.len()),
            Invalid,
            "give --token-file once for each of the {nodes} nodes, so that none sees another's token"
        );
        ensure!(
            [0, 1, nodes].contains(&self.ca.len()),
            Invalid,
            "give --ca once, or once for each of the {nodes} nodes"
        );
        let remote = |(node, address): (usize, &Address)| {
            let token = token(self.token_files.get(node), &format!("VSUM_TOKEN_{node}"))?;
            let authority = self.ca.get(node).or(self.ca.first()).map(PathBuf::as_path);
            Ok(Remote { agent: agent(authority, self.timeout)?, address: address.clone(), token })
        };
        self.nodes.iter().enumerate().map(remote).collect()
    }
}

/// The token in a file, or else in a variable of the environment, if there is one.
pub(super) fn token(file: Option<&PathBuf>, variable: &str) -> Result<Option<Token>> {
    match (file, env::var_os(variable)) {
        (Some(path), _) => Token::new(fs::read_to_string(path).at(path)?).at(path).map(Some),
        (None, Some(text)) => {
            Token::new(text.to_string_lossy().into_owned()).about(variable).map(Some)
        }
        (None, None) => Ok(None),
    }
}
