//! The flags that say how to reach remote nodes.

use std::{
    env, fs,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use vsum::{
    Endpoint, Engine, Manifest, Store,
    feed::Release,
    remote::{Cache, Driver},
    session::{Cluster, Profile},
};
use zeroize::Zeroizing;

use super::{
    failure::{Context, Result, ensure},
    options::{self, Privacy},
    output::{note, show_notes},
};

#[derive(clap::Args)]
#[command(next_help_heading = "Remote nodes")]
pub(super) struct Network {
    /// A node's URL, once for each node in shard order [default: run the nodes in this process]
    #[arg(long = "node", value_name = "URL")]
    nodes: Vec<Endpoint>,
    /// Trust the certificates in this PEM file, not the system's: once, or once for each node
    #[arg(long, value_name = "FILE", requires = "nodes")]
    ca: Vec<PathBuf>,
    /// The same for the server of a manifest's URL [default: --ca, if that is given once]
    #[arg(long, value_name = "FILE", requires = "nodes")]
    manifest_ca: Option<PathBuf>,
    /// A node's bearer token, once for each node [default: VSUM_TOKEN_0, VSUM_TOKEN_1, ...]
    #[arg(long = "token-file", value_name = "FILE", requires = "nodes")]
    token_files: Vec<PathBuf>,
    /// Take only the manifest with this checksum, which `vsum list --json` gives. No node need then vouch for it
    #[arg(long, value_name = "HEX")]
    checksum: Option<String>,
    #[command(flatten)]
    reach: Reach,
}

/// The flags that apply to a profile's nodes too.
#[derive(clap::Args, Default)]
pub(super) struct Reach {
    /// Allow plain HTTP beyond loopback. Whoever reads every link learns the function
    #[arg(long)]
    allow_plaintext: bool,
    /// Give up on a node that makes no progress for this long [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = options::seconds)]
    timeout: Option<Duration>,
}

impl Reach {
    fn apply(&self, endpoint: Endpoint) -> Endpoint {
        let endpoint = self.timeout.into_iter().fold(endpoint, Endpoint::timeout);
        if self.allow_plaintext { endpoint.allow_plaintext() } else { endpoint }
    }

    /// Reads a profile, and gives its settings to `privacy`.
    pub fn read_profile(&self, path: &Path, privacy: &mut Privacy) -> Result<Profile> {
        let mut profile = Profile::open(path)?;
        profile.nodes = profile.nodes.into_iter().map(|node| self.apply(node)).collect();
        privacy.default_to(&profile);
        Ok(profile)
    }

    fn cluster(&self, profile: &Path, privacy: &mut Privacy) -> Result<Cluster> {
        Cluster::with_profile(&self.read_profile(profile, privacy)?, Cache::default()).at(profile)
    }
}

/// The manifest of a store, a feed, or the release that a profile's nodes hold.
pub(super) fn read_manifest(
    path: &Path,
    privacy: &mut Privacy,
) -> Result<(Manifest, Option<Release>)> {
    if !Profile::is_at(path) {
        return Ok(Manifest::open_with_release(path)?);
    }
    let cluster = Reach::default().cluster(path, privacy)?;
    let session = cluster.open(&privacy.settings(), &Engine::default(), SystemTime::now());
    let opened = Driver::default().run(session)?;
    opened.notes.iter().for_each(note);
    Ok((opened.manifest, opened.release))
}

/// Where the answers to a request come from.
pub(super) enum Shards {
    Local(Store),
    Remote(Cluster),
}

impl Network {
    /// The store, which is given as its folder or a profile, or with nodes also as its manifest or the
    /// manifest's URL.
    pub fn open(&self, store: &Path, privacy: &mut Privacy) -> Result<Shards> {
        let cluster = match self.source(store)? {
            Some(source) => Cluster::with_source(source, self.endpoints()?)?,
            None if Profile::is_at(store) => {
                ensure!(self.nodes.is_empty(), "a profile names its own nodes: leave out --node");
                self.reach.cluster(store, privacy)?
            }
            None if self.nodes.is_empty() => return self.open_locally(store),
            None => self.cluster_of(Manifest::open(store)?)?,
        };
        Ok(Shards::Remote(match &self.checksum {
            Some(checksum) => cluster.pin(checksum)?,
            None => cluster,
        }))
    }

    fn open_locally(&self, path: &Path) -> Result<Shards> {
        let store = Store::open(path)?;
        show_notes(store.typed_notes());
        if let Some(checksum) = &self.checksum {
            store.manifest().expect_checksum(checksum)?;
        }
        Ok(Shards::Local(store))
    }

    /// Where to download the manifest from, if the store is given as a URL.
    fn source(&self, store: &Path) -> Result<Option<Endpoint>> {
        let is_url = |text: &&str| text.starts_with("http://") || text.starts_with("https://");
        let Some(url) = store.to_str().filter(is_url) else { return Ok(None) };
        ensure!(
            !self.nodes.is_empty(),
            "a manifest's URL needs --node, once for each node in shard order"
        );
        let source = self.reach.apply(Endpoint::of_manifest(url).about("the manifest's URL")?);
        // With a file for each node, the library uses that of the node which is the source.
        Ok(Some(match (&self.manifest_ca, &self.ca[..]) {
            (Some(path), _) | (None, [path]) => source.trust(&fs::read(path).at(path)?).at(path)?,
            _ => source,
        }))
    }

    fn cluster_of(&self, manifest: Manifest) -> Result<Cluster> {
        // A wrong number of nodes is reported first, since the other flags are counted against it.
        let endpoints = if self.nodes.len() == manifest.code().nodes() {
            self.endpoints()?
        } else {
            self.nodes.iter().cloned().map(|node| self.reach.apply(node)).collect()
        };
        Ok(Cluster::with_manifest(manifest, endpoints)?)
    }

    fn endpoints(&self) -> Result<Vec<Endpoint>> {
        let nodes = self.nodes.len();
        ensure!(
            [0, nodes].contains(&self.token_files.len()),
            "give --token-file once for each of the {nodes} nodes, so that none sees another's token"
        );
        ensure!(
            [0, 1, nodes].contains(&self.ca.len()),
            "give --ca once, or once for each of the {nodes} nodes"
        );
        let authorities = self.ca.iter().map(|path| Ok((path, fs::read(path).at(path)?)));
        let authorities = authorities.collect::<Result<Vec<_>>>()?;
        let complete = |(node, endpoint): (usize, &Endpoint)| {
            let mut endpoint = self.reach.apply(endpoint.clone());
            if let Some((path, pem)) = authorities.get(node).or(authorities.first()) {
                endpoint = endpoint.trust(pem).at(path)?;
            }
            with_token(
                endpoint,
                self.token_files.get(node),
                &format!("VSUM_TOKEN_{node}"),
                Endpoint::token,
            )
        };
        self.nodes.iter().enumerate().map(complete).collect()
    }
}

/// Calls `give` to set `holder`'s token, from `file` or else from the environment variable. With
/// neither, `holder` comes back unchanged.
pub(super) fn with_token<T>(
    holder: T,
    file: Option<&PathBuf>,
    variable: &str,
    give: fn(T, &str) -> vsum::Result<T>,
) -> Result<T> {
    match (file, env::var_os(variable)) {
        (Some(path), _) => {
            give(holder, &Zeroizing::new(fs::read_to_string(path).at(path)?)).at(path)
        }
        (None, Some(text)) => give(holder, &text.to_string_lossy()).about(variable),
        (None, None) => Ok(holder),
    }
}
