//! A store's nodes at one version, and the driver that reaches them.

use std::{
    io::{Cursor, Seek, Write},
    path::PathBuf,
    time::SystemTime,
};

use super::driver::Driver;
use crate::{
    Client, Endpoint, Engine, Entries, ErrorKind, Fetched, Function, Manifest, Result, StoreKind,
    client::Privacy, error::Context, session::Cluster,
};

/// [`Remote::with_latest`] calls its closure at most this many times.
const MAX_CALLS: usize = 3;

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

    /// Gets a keyed store's manifest and has it confirmed, and calls `ask` to look keys up in it. If
    /// that fails because the nodes have just moved on, `ask` is called again with the newer version.
    ///
    /// [`Cluster::lookup`] does the same in fewer round trips, and keeps the manifest for next time.
    ///
    /// # Errors
    ///
    /// As for [`Manifest::download`], or the last error of `ask`.
    pub fn with_latest<T>(
        source: &Endpoint,
        nodes: &[Endpoint],
        mut ask: impl FnMut(Remote) -> Result<T>,
    ) -> Result<T> {
        let cluster = Cluster::with_source(source.clone(), nodes.iter().cloned())?;
        let driver = Driver::default();
        let mut calls = 0;
        loop {
            let (privacy, engine) = (Privacy::default(), Engine::default());
            let opened = driver.run(cluster.open(&privacy, &engine, SystemTime::now()))?;
            let manifest = &opened.manifest;
            let outcome =
                ask(Remote { manifest, cluster: cluster.fixed(), driver: driver.clone() });
            calls += 1;
            let is_stale = outcome.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::Stale);
            if !is_stale || manifest.kind() != StoreKind::Keyed || calls == MAX_CALLS {
                return outcome;
            }
            cluster.expire();
        }
    }
}

impl Manifest {
    /// Gets the manifest at a URL, as [`Cluster::with_source`] and [`Cluster::open`] do with the
    /// default settings. If the source is one of the `nodes`, it is reached with that node's token
    /// and certificate.
    ///
    /// **Every proof and check starts from the manifest.** It is confirmed only if `nodes` has all
    /// of the store's nodes, and then by two of them. Otherwise its source must be trusted. A [`Cluster`] can ask
    /// for more witnesses, and hides mistakes from the nodes that it has contacted.
    ///
    /// # Errors
    ///
    /// `Io` or `Faulty` if the source fails, `Limit` past 1 GiB, and otherwise as for
    /// [`Manifest::from_json`]. If too few nodes vouch for the manifest, or it is a node's and not every node's
    /// newest, the error names the others.
    pub fn download(source: &Endpoint, nodes: &[Endpoint]) -> Result<Self> {
        let (driver, now) = (Driver::default(), SystemTime::now());
        let (manifest, cluster) = driver.run(Cluster::download(source, nodes, now)?)?;
        let Some(cluster) = cluster else { return Ok(manifest) };
        Ok(driver.run(cluster.open(&Privacy::default(), &Engine::default(), now))?.manifest)
    }
}
