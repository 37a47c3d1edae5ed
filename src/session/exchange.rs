//! What a session and its driver tell each other about one HTTP request.

use std::{fmt, net::SocketAddr};

use zeroize::Zeroizing;

use super::endpoint::Endpoint;
use crate::session::protocol::Token;

/// Tells a session's exchanges apart.
pub type ExchangeId = usize;

/// An HTTP request that a driver must make: a `POST` if it has a query, and otherwise a `GET`.
///
/// **Send it once, to this URL alone.** A redirect, a retry, or a proxy that can read it could pass
/// a query on to someone else. Add no header that tells who is asking, such as a cookie.
#[non_exhaustive]
pub struct Exchange {
    /// What to call the exchange when telling the session about it.
    pub id: ExchangeId,
    /// The node that it is for, or `None` if it gets a manifest or a release.
    pub node: Option<usize>,
    /// The node's query, which is the body of the request.
    pub query: Option<Vec<u8>>,
    pub(crate) endpoint: Box<Endpoint>,
    /// The path and query of the URL.
    pub(crate) target: String,
    /// Which shard the node is asked to describe.
    pub(super) shard: Option<(&'static str, String)>,
    /// Who answered for this node before, if the driver said. A query must go to the same socket.
    #[cfg_attr(not(feature = "remote"), expect(dead_code))]
    pub(crate) peer: Option<Peer>,
}

impl Exchange {
    pub(super) fn get(endpoint: &Endpoint, node: Option<usize>, route: &str) -> Self {
        let target = endpoint.address.target(route);
        Self {
            id: 0,
            node,
            query: None,
            endpoint: Box::new(endpoint.clone()),
            target,
            shard: None,
            peer: None,
        }
    }

    /// The whole URL.
    pub fn url(&self) -> String {
        self.endpoint.address.origin() + &self.target
    }

    /// The headers to send, each as its name and its value. One of them may be a node's token.
    pub fn headers(&self) -> impl Iterator<Item = (&'static str, impl AsRef<str>)> {
        let shard = self.shard.clone().map(|(name, value)| (name, Zeroizing::new(value)));
        let token = self.endpoint.token.as_ref().map(Token::header);
        let all = [shard, token.map(|value| ("authorization", value))];
        all.into_iter().flatten().map(|(name, value)| (name, HeaderValue(value)))
    }
}

/// Wipes a header's value after use, since it may be a token.
struct HeaderValue(Zeroizing<String>);

impl AsRef<str> for HeaderValue {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Exchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Exchange");
        fields.field("id", &self.id).field("endpoint", &self.endpoint).finish_non_exhaustive()
    }
}

/// The start of a response. Beside the status, a driver gives whatever it can see.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Head<'a> {
    /// The status code.
    pub status: u16,
    /// The words that go with the status, such as `Too Many Requests`.
    pub reason: Option<&'a str>,
    /// The header `Content-Type`.
    pub content_type: Option<&'a str>,
    /// The header `Content-Length`.
    pub content_length: Option<u64>,
    /// The header `Server`.
    pub server: Option<&'a str>,
}

impl Head<'_> {
    /// A response of which only the status is known.
    pub fn new(status: u16) -> Self {
        Self { status, ..Self::default() }
    }
}

/// Who is at the other end of a connection. Two nodes must never be the same peer.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Peer {
    pub socket: SocketAddr,
    /// A hash of the server's certificate. Different servers may share a socket address behind a
    /// load balancer that passes TLS through by name, and their certificates tell them apart.
    pub certificate: Option<blake3::Hash>,
}
