//! A store's nodes at one version, and the driver that reaches them.

use std::{
    io::{Cursor, Seek, Write},
    path::PathBuf,
    time::SystemTime,
};

use super::driver::Driver;
use crate::{
    Client, Endpoint, Entries, Fetched, Function, Manifest, Result, error::Context,
    session::Cluster,
};

/// A store's nodes, reached over HTTP.
///
/// It keeps each query to its own node: it refuses a repeated node and plain HTTP beyond this
/// machine, checks which shard a node holds before it asks, and follows no redirect or proxy.
///
/// It goes on without nodes that are down if enough are left.
#[derive(Debug, Clone)]
#[must_use]
pub struct Remote<'a> {
    manifest: &'a Manifest,
    cluster: Cluster,
    driver: Driver,
}

impl<'a> Remote<'a> {
    /// The nodes at these URLs, in shard order. No connection is made until a request is ready.
    ///
    /// # Errors
    ///
    /// `Invalid` for an unusable URL, and otherwise as for [`Cluster::with_manifest`].
    pub fn new(manifest: &'a Manifest, urls: impl IntoIterator<Item: AsRef<str>>) -> Result<Self> {
        let parse =
            |(node, url): (usize, &str)| url.parse::<Endpoint>().about(format_args!("node {node}"));
        let endpoints = urls.into_iter().enumerate().map(|(node, url)| parse((node, url.as_ref())));
        Self::from_endpoints(manifest, endpoints.collect::<Result<Vec<_>>>()?)
    }

    /// Like [`Remote::new`], for nodes that need a token, a certificate or another time-out.
    ///
    /// # Errors
    ///
    /// As for [`Cluster::with_manifest`], and `Invalid` if the system's certificates cannot be read.
    pub fn from_endpoints(
        manifest: &'a Manifest,
        endpoints: impl IntoIterator<Item = Endpoint>,
    ) -> Result<Self> {
        let endpoints: Vec<_> = endpoints.into_iter().collect();
        let cluster = Cluster::with_manifest(manifest.clone(), endpoints.iter().cloned())?;
        let driver = Driver::default();
        endpoints.iter().try_for_each(|endpoint| driver.trust_for(endpoint).map(drop))?;
        Ok(Self { manifest, cluster, driver })
    }

    /// Keeps the answers in this folder until they are decoded, if together they exceed 16 MiB.
    /// Default: `TMPDIR`.
    pub fn scratch_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { driver: self.driver.scratch_folder(folder), ..self }
    }

    /// The manifest of the store that the nodes should hold.
    pub fn manifest(&self) -> &'a Manifest {
        self.manifest
    }

    /// Runs [`Cluster::lookup`]: it gives each key's rows in a keyed store, or proves that it has none.
    ///
    /// # Errors
    ///
    /// As for [`Remote::fetch`].
    pub fn lookup(
        &self,
        client: &Client,
        keys: impl Into<crate::keyed::Keys>,
    ) -> Result<Fetched<Entries>> {
        client.expect_store(self.manifest)?;
        // This refuses a client with a catalogue, which its privacy settings alone would not show.
        client.costs(&Function::keys([""]))?;
        self.driver.run(self.cluster.lookup(
            &client.privacy,
            &client.engine,
            keys,
            SystemTime::now(),
        ))
    }

    /// Runs [`Cluster::fetch`]: it sends each query to its node, and gives the checked result.
    ///
    /// # Errors
    ///
    /// As for [`Cluster::fetch`], or an error that names [the nodes that
    /// failed](crate::Error::failed_nodes). That is `Stale` if one of them lacks this version.
    pub fn fetch(&self, client: &Client, function: &Function) -> Result<Fetched> {
        Ok(self.fetch_into(client, function, Cursor::new(Vec::new()))?.map(Cursor::into_inner))
    }

    /// Like [`Remote::fetch`], in bounded memory. Nothing is written until every connection is
    /// closed. **On an error, discard what was written.**
    ///
    /// # Errors
    ///
    /// As for [`Remote::fetch`], and `Io` if the output or the scratch folder fails.
    pub fn fetch_into<W: Write + Seek>(
        &self,
        client: &Client,
        function: &Function,
        output: W,
    ) -> Result<Fetched<W>> {
        self.driver.run(self.cluster.open(&client.privacy, &client.engine, SystemTime::now()))?;
        self.driver
            .run(self.cluster.fetch(client, function, SystemTime::now())?)?
            .decode_into(output)
    }
}
