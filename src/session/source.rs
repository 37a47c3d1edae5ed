//! Where a manifest comes from.

use hex::FromHex;

use super::{address::Resolver, endpoint::Endpoint, wire::Wire};
use crate::{
    Manifest, Result,
    error::{Context, Setting, ensure},
    keyed::pages::MAX_PAGE_BYTES,
    session::protocol::MANIFEST_ROUTE,
};

/// A manifest is held in memory, and a server could send one that never ends. With 32 bits there
/// must be room to read it too.
pub(super) const MAX_MANIFEST_BYTES: u64 = if usize::BITS < 64 { 768 << 20 } else { 1 << 30 };
/// The manifest of a keyed store has at most two pages of hashes.
pub(super) const MAX_KEYED_BYTES: u64 = 3 * MAX_PAGE_BYTES as u64;

#[derive(Debug, Clone)]
pub(super) struct Source {
    pub endpoint: Endpoint,
    /// What follows the URL's own path.
    route: &'static str,
    /// Whether the URL is, or looks like, a node's. Any other is taken for the publisher's.
    pub is_node: bool,
    /// The id of the store, if the URL is a node's route for that one store.
    pub named: Option<[u8; 16]>,
}

impl Source {
    /// A node's own URL, or one with no path, stands for its manifest. A source that is one of the
    /// nodes is reached with that node's token and certificates, unless it has its own.
    pub fn new(mut endpoint: Endpoint, nodes: &[Endpoint]) -> Result<Self> {
        let address = &endpoint.address;
        ensure!(
            address.is_private() || endpoint.allows_plaintext,
            Invalid,
            [
                format!(
                    "{address} is plain HTTP, and whoever is on the way could replace the manifest"
                ),
                ": use https, or ",
                Setting::AllowPlaintext.on(),
            ]
        );
        let covering = nodes.iter().filter(|node| node.address.covers(address));
        let node = covering.max_by_key(|node| node.address.path().len());
        let is_base = address.path() == node.map_or("", |node| node.address.path());
        let is_node = is_base
            || address.path().contains(MANIFEST_ROUTE)
            || nodes.iter().any(|node| node.address.is_same_server(address, Resolver::CURRENT));
        let named =
            address.path().rsplit_once('/').filter(|(route, _)| route.ends_with(MANIFEST_ROUTE));
        let named = named.and_then(|(_, id)| FromHex::from_hex(id).ok());
        if node.is_none() {
            endpoint.ca_setting = Some(Setting::ManifestCa);
        }
        if let Some(node) = node {
            endpoint.token = endpoint.token.or_else(|| node.token.clone());
            #[cfg(feature = "remote")]
            if endpoint.trust.is_none() {
                endpoint.trust.clone_from(&node.trust);
            }
        }
        Ok(Self { endpoint, route: if is_base { MANIFEST_ROUTE } else { "" }, is_node, named })
    }

    /// Whether it is a node that chooses the store, so that the other nodes must agree.
    pub fn is_a_nodes_choice(&self) -> bool {
        self.is_node && self.named.is_none()
    }

    /// Gets the source's newest manifest, or from a node the one of the version with this id. No
    /// other exchange may be open.
    pub async fn get(&self, wire: &Wire, id: Option<[u8; 16]>, limit: u64) -> Result<Manifest> {
        let mut route = self.route.to_owned();
        route.extend(id.map(|id| format!("/{}", hex::encode(id))));
        let json = wire.get(&self.endpoint, &route, limit).await;
        wire.close_all().await;
        let read = || {
            let manifest = Manifest::from_json(&json?)?;
            ensure!(
                id.or(self.named).is_none_or(|id| id == manifest.shape().store_id()),
                Mismatch,
                "it sent the manifest of another store"
            );
            Ok::<_, crate::Error>(manifest)
        };
        read().about(&self.endpoint.address)
    }
}
