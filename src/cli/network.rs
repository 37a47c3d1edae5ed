//! The flags that say how to reach remote nodes.

use std::{
    env, fs,
    path::{Path, PathBuf},
    time::Duration,
};

use vsum::{Endpoint, Manifest, Store, session::Cluster};
use zeroize::Zeroizing;

use super::{
    failure::{Context, Result, ensure},
    options,
    output::show_notes,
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
    /// A node's bearer token, once for each node [default: VSUM_TOKEN_0, VSUM_TOKEN_1, ...]
    #[arg(long = "token-file", value_name = "FILE", requires = "nodes")]
    token_files: Vec<PathBuf>,
    /// Take only the manifest with this checksum, which `vsum list --json` gives. No node need then vouch for it
    #[arg(long, value_name = "HEX")]
    checksum: Option<String>,
    /// Allow plain HTTP beyond loopback. Whoever reads every link learns the function
    #[arg(long)]
    allow_plaintext: bool,
    /// Give up on a node that makes no progress for this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = options::seconds)]
    timeout: Duration,
}

/// Where the answers to a request come from.
pub(super) enum Shards {
    Local(Store),
    Remote(Cluster),
}

impl Network {
    /// The store, which is given as its folder, or with nodes also as its manifest or the manifest's URL.
    pub fn open(&self, store: &Path) -> Result<Shards> {
        let cluster = match self.source(store)? {
            Some(source) => Cluster::with_source(source, self.endpoints()?)?,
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
        show_notes(store.notes());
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
        let source = self.with_settings(Endpoint::of_manifest(url).about("the manifest's URL")?);
        // With a file for each node, the library uses that of the node which is the source.
        Ok(Some(match &self.ca[..] {
            [path] => source.trust(&fs::read(path).at(path)?).at(path)?,
            _ => source,
        }))
    }

    fn cluster_of(&self, manifest: Manifest) -> Result<Cluster> {
        // A wrong number of nodes is reported first, since the other flags are counted against it.
        let endpoints = if self.nodes.len() == manifest.code().nodes() {
            self.endpoints()?
        } else {
            self.nodes.iter().cloned().map(|node| self.with_settings(node)).collect()
        };
        Ok(Cluster::with_manifest(manifest, endpoints)?)
    }

    fn with_settings(&self, endpoint: Endpoint) -> Endpoint {
        let endpoint = endpoint.timeout(self.timeout);
        if self.allow_plaintext { endpoint.allow_plaintext() } else { endpoint }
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
            let mut endpoint = self.with_settings(endpoint.clone());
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
