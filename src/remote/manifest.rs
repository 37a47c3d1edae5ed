//! Gets a manifest by its URL, and keeps up with a store that the nodes are updating.

use super::{Endpoint, Remote, Trust, runtime::block_on};
use crate::{
    ErrorKind, Manifest, Result,
    error::{Context, ensure},
    pages::MAX_PAGE_BYTES,
    protocol::MANIFEST_ROUTE,
    query::Hex,
};

/// A manifest is held in memory, and a server could send one that never ends.
const MAX_DOWNLOAD_BYTES: usize = 1 << 30;
/// A keyed store's has at most two pages of hashes.
const MAX_KEYED_BYTES: usize = 3 * MAX_PAGE_BYTES;
/// The newest version, the one before, and the newest again in case the nodes have moved on meanwhile.
const MAX_VERSIONS_TRIED: usize = 3;

impl Manifest {
    /// Gets the manifest at a URL. A URL with no path stands for a node's `/v1/manifest`.
    ///
    /// **Every proof and check starts from the manifest, so its source must be trusted.** A request goes
    /// ahead only if the nodes all hold that very manifest, so one node cannot forge it alone.
    ///
    /// If the source is one of the `nodes`, it is reached with that node's token and certificate.
    pub fn download(source: &Endpoint, nodes: &[Endpoint]) -> Result<Self> {
        download(source, nodes, None, MAX_DOWNLOAD_BYTES)
    }
}

fn download(
    source: &Endpoint,
    nodes: &[Endpoint],
    store_id: Option<[u8; 16]>,
    limit: usize,
) -> Result<Manifest> {
    let address = &source.address;
    let node = nodes
        .iter()
        .filter(|node| node.address.covers(address))
        .max_by_key(|node| node.address.path("").len());
    let mut source = source.clone();
    source.token = source.token.or_else(|| node?.token.clone());
    source.trust = source.trust.or_else(|| node?.trust.clone());
    if address.is_encrypted() && source.trust.is_none() {
        source.trust = Some(Trust::of_system()?);
    }
    ensure!(
        address.is_private() || source.allows_plaintext,
        Invalid,
        "{address} is plain HTTP, and whoever is on the way could replace the manifest: use https, or --allow-plaintext"
    );
    let mut route = if address.path("").is_empty() { MANIFEST_ROUTE } else { "" }.to_owned();
    route.extend(store_id.map(|id| format!("/{}", Hex(&id))));
    let json = block_on(async || source.get(&route, limit).await);
    let manifest = json.and_then(|json| Manifest::from_json(&json)).about(address)?;
    ensure!(
        store_id.is_none_or(|id| id == manifest.shape().store_id()),
        Mismatch,
        "{address} sent the manifest of another store"
    );
    Ok(manifest)
}

impl Remote<'_> {
    /// [Downloads](Manifest::download) a keyed store's manifest, and calls `ask` to look keys up in it.
    ///
    /// While an update is on its way to the nodes, some may lack the version that the source has. `ask`
    /// is then called again with the version before it, if the source is a node that still holds that.
    pub fn with_latest<T>(
        source: &Endpoint,
        nodes: &[Endpoint],
        mut ask: impl FnMut(Remote) -> Result<T>,
    ) -> Result<T> {
        let get = |store_id| download(source, nodes, store_id, MAX_KEYED_BYTES);
        let mut manifest = get(None)?;
        for tried in 1.. {
            let outcome = ask(Remote::from_endpoints(&manifest, nodes.iter().cloned())?);
            let is_stale = outcome.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::Stale);
            // Only a look-up by key is made again. The time to make a sum tells of its weights.
            let Some(info) =
                manifest.keyed_info().filter(|_| is_stale && tried < MAX_VERSIONS_TRIED)
            else {
                return outcome;
            };
            let newest = get(None)?;
            let is_unchanged = newest.checksum() == manifest.checksum();
            let previous = info.previous.filter(|_| is_unchanged && tried == 1);
            manifest = previous.and_then(|id| get(Some(id)).ok()).unwrap_or(newest);
        }
        unreachable!("the tries are limited")
    }
}
