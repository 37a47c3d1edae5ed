//! Asks remote nodes, so that nothing on the wire depends on the function.
//!
//! A request has two phases. First every answer is downloaded, each at its own node's pace; the
//! work of that depends on public sizes alone. Then, with every connection closed, they are decoded.

mod address;
mod connect;
mod download;
mod endpoint;
mod link;
mod manifest;
mod quorum;
mod runtime;
mod spool;
mod trust;

use std::{
    env,
    io::{Cursor, Seek, Write},
    path::PathBuf,
};

pub use self::endpoint::Endpoint;
use self::{
    address::Address,
    download::Download,
    quorum::{Quorum, Stage},
    spool::Spool,
    trust::Trust,
};
use crate::{
    Client, Decoder, Entries, Fetched, Function, Manifest, Report, Result,
    client::{Body, Faults},
    error::{Context, ensure, error},
    query::{AnswerHeader, Kind},
    store::look_up,
};

/// A store's nodes, reached over HTTP.
///
/// It keeps each query to its own node: it refuses a repeated node and plain HTTP beyond this
/// machine, checks which shard a node holds before it asks, and follows no redirect or proxy.
#[derive(Debug, Clone)]
#[must_use]
pub struct Remote<'a> {
    manifest: &'a Manifest,
    links: Vec<Endpoint>,
    scratch: PathBuf,
}

impl<'a> Remote<'a> {
    /// The nodes at these URLs, in shard order. No connection is made until a request is ready.
    pub fn new(manifest: &'a Manifest, urls: impl IntoIterator<Item: AsRef<str>>) -> Result<Self> {
        let parse =
            |(node, url): (usize, &str)| url.parse::<Endpoint>().about(format_args!("node {node}"));
        let endpoints = urls.into_iter().enumerate().map(|(node, url)| parse((node, url.as_ref())));
        Self::from_endpoints(manifest, endpoints.collect::<Result<Vec<_>>>()?)
    }

    /// Like [`Remote::new`], for nodes that need a token, a certificate or another time-out.
    pub fn from_endpoints(
        manifest: &'a Manifest,
        endpoints: impl IntoIterator<Item = Endpoint>,
    ) -> Result<Self> {
        let mut links: Vec<_> = endpoints.into_iter().collect();
        Address::check_all(links.iter().map(|link| (&link.address, link.allows_plaintext)))?;
        let nodes = manifest.code().nodes();
        ensure!(
            links.len() == nodes,
            Invalid,
            "the store has {nodes} nodes, but {} are named: give each, in shard order",
            links.len()
        );
        let needs_trust = |link: &Endpoint| link.address.is_encrypted() && link.trust.is_none();
        if links.iter().any(needs_trust) {
            let system = Trust::of_system()?;
            links.iter_mut().for_each(|link| _ = link.trust.get_or_insert_with(|| system.clone()));
        }
        Ok(Self { manifest, links, scratch: env::temp_dir() })
    }

    /// Keeps the answers in this folder until they are decoded, if together they exceed 16 MiB.
    /// Default: `TMPDIR`.
    pub fn scratch_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { scratch: folder.into(), ..self }
    }

    /// The manifest of the store that the nodes should hold.
    pub fn manifest(&self) -> &'a Manifest {
        self.manifest
    }

    /// Gives each key's rows in a keyed store, or proves that it has none. It blocks.
    ///
    /// The keys go in one request, which each node answers in one pass. Only past the limits on a
    /// request, at hundreds of keys, does it take several. The nodes see how many keys there are.
    pub fn lookup(
        &self,
        client: &Client,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Fetched<Entries>> {
        look_up(client, &Function::keys(keys), &self.scratch, |client, keys, pages| {
            self.fetch_into(client, keys, pages)
        })
    }

    /// Makes a request, sends each query to its node, and gives the checked result. It blocks.
    ///
    /// If a node takes no look-up queries, it asks by `star` with [basic ones](Client::basic_queries),
    /// unless the client names `bits` or `point`.
    pub fn fetch(&self, client: &Client, function: &Function) -> Result<Fetched> {
        Ok(self.fetch_into(client, function, Cursor::new(Vec::new()))?.map(Cursor::into_inner))
    }

    /// Like [`Remote::fetch`], in bounded memory. Nothing is written until every connection is
    /// closed. **On an error, discard what was written.**
    pub fn fetch_into<W: Write + Seek>(
        &self,
        client: &Client,
        function: &Function,
        mut output: W,
    ) -> Result<Fetched<W>> {
        // A second request is made while the nodes wait, so its time must not depend on the name.
        let found = function.found_in(self.manifest);
        let function = found.as_ref().unwrap_or(function);
        let fallback = client.fallback(function);
        for (client, has_fallback) in [(client, fallback.is_some())]
            .into_iter()
            .chain(fallback.iter().map(|client| (client, false)))
        {
            let (queries, decoder) = client.request(function)?;
            self.manifest.shape().expect(decoder.setting.shape, "client")?;
            ensure!(
                self.manifest.code() == &decoder.setting.code,
                Mismatch,
                "the client is for another code"
            );
            let lengths = (0..self.links.len()).map(|node| decoder.answer_bytes(node));
            let progress = &decoder.engine.progress(lengths.clone().sum());
            let spool = Spool::new(lengths, &self.scratch)?;
            // Only a look-up is made again. The time to make any other request tells of its function.
            let may_fall_back = has_fallback && decoder.geometry.kind == Kind::Parts;
            let download = Download {
                remote: self,
                decoder: &decoder,
                spool: &spool,
                progress,
                may_fall_back,
            };
            if let Some(quorum) = download.run(queries)? {
                let report = self.decode(quorum, &spool, &decoder, &mut output)?;
                return Ok(Fetched::new(&decoder, output, report));
            }
        }
        unreachable!("the second request does not fall back")
    }

    fn decode(
        &self,
        quorum: Quorum,
        spool: &Spool,
        decoder: &Decoder,
        output: &mut (impl Write + Seek),
    ) -> Result<Report> {
        let is_hopeless = quorum.has_too_many_failures();
        let mut faults = Faults::new(decoder);
        let mut bodies: Vec<_> = self.links.iter().map(|_| None).collect();
        for (node, stage) in quorum.into_stages().enumerate() {
            let address = &self.links[node].address;
            match stage {
                Stage::Answered => {
                    let body = spool.reader(node, AnswerHeader::BYTES as u64);
                    bodies[node] = Some(Body::Reader(Box::new(body)));
                }
                Stage::Failed(cause) => faults.silence(node, cause.about(address)),
                // The client gave up because other nodes failed, so this node is not blamed.
                _ if is_hopeless => {}
                _ => faults.silence(node, error!(Io, "{address}: it was too slow to wait for")),
            }
        }
        faults.check()?;
        decoder.decode_bodies(bodies, faults, output)
    }
}
