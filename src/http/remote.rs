//! One node, as a client speaks to it.

use std::{io::Read, path::Path, time::Duration};

use ureq::{
    Agent, Body, RequestBuilder, SendBody,
    http::{Response, header},
};
use zeroize::Zeroizing;

use super::{Address, BINARY, Description, NODE_ROUTE, QUERY_ROUTE, tls};
use crate::{
    Query, Result,
    error::{ensure, error},
    query::Hex,
};

/// No description or refusal is longer.
const MAX_TEXT_BYTES: u64 = 4096;

/// A bearer token.
#[derive(Clone)]
pub(crate) struct Token(Zeroizing<String>);

impl Token {
    pub fn new(text: String) -> Result<Self> {
        let text = Zeroizing::new(text);
        let token = text.trim_start_matches('\u{feff}').trim();
        ensure!(
            !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
            Invalid,
            "a token is one word of printable ASCII"
        );
        Ok(Self(token.to_owned().into()))
    }

    /// Compares hashes, whose equality takes constant time.
    pub(super) fn matches(&self, given: &str) -> bool {
        blake3::hash(self.0.as_bytes()) == blake3::hash(given.trim().as_bytes())
    }
}

/// An HTTP client that talks to the address it is given, and to no other.
pub(crate) fn agent(authority: Option<&Path>, timeout: Duration) -> Result<Agent> {
    let tls = tls::client_config(authority)?;
    // A proxy from the environment would see every query, and a redirect could pass one on.
    let config =
        Agent::config_builder().proxy(None).max_redirects(0).max_redirects_will_error(false);
    let config = config.http_status_as_error(false).user_agent("vsum").tls_config(tls);
    // A connection that was left idle may have been closed, and a query is never sent twice.
    let (config, timeout) = (config.max_idle_connections(0), Some(timeout));
    let config = config
        .timeout_resolve(timeout)
        .timeout_connect(timeout)
        .timeout_per_read(timeout)
        .timeout_per_write(timeout);
    Ok(config.build().into())
}

pub(crate) struct Remote {
    pub agent: Agent,
    pub address: Address,
    pub token: Option<Token>,
}

impl Remote {
    /// Checks that the node holds a shard of this manifest's store and would take a query this
    /// long, and says which node's shard that is.
    pub(super) fn identify(
        &self,
        store_id: [u8; 16],
        manifest: [u8; 32],
        query_bytes: usize,
    ) -> Result<usize> {
        let body = accepted(self.authorised(self.agent.get(self.address.url(NODE_ROUTE))).call())?;
        let found: Description =
            serde_json::from_reader(body.take(MAX_TEXT_BYTES)).map_err(|cause| {
                error!(Malformed, "it does not describe itself as a vsum node: {cause}")
            })?;
        ensure!(
            found.store_id.0 == store_id,
            Mismatch,
            "it holds a shard of another store, {}",
            Hex(&found.store_id.0)
        );
        ensure!(
            found.manifest_checksum.0 == manifest,
            Mismatch,
            "its shard belongs to another manifest"
        );
        let limit = found.max_query_bytes;
        ensure!(
            query_bytes as u64 <= limit,
            Limit,
            "it takes queries of {limit} bytes, and this one has {query_bytes}"
        );
        Ok(found.node)
    }

    /// Sends a query, calling `on_progress` as each part of it leaves.
    pub(super) fn ask<F: Fn()>(
        &self,
        query: &Query,
        on_progress: F,
    ) -> Result<ureq::BodyReader<'static>> {
        let request = self.authorised(self.agent.post(self.address.url(QUERY_ROUTE)));
        let request =
            request.content_type(BINARY).header(header::CONTENT_LENGTH, query.as_bytes().len());
        accepted(request.send(SendBody::from_reader(&mut Upload(query.as_bytes(), on_progress))))
    }

    fn authorised<B>(&self, request: RequestBuilder<B>) -> RequestBuilder<B> {
        match &self.token {
            Some(token) => request.header(header::AUTHORIZATION, format!("Bearer {}", *token.0)),
            None => request,
        }
    }
}

struct Upload<'a, F>(&'a [u8], F);

impl<F: Fn()> Read for Upload<'_, F> {
    fn read(&mut self, bytes: &mut [u8]) -> std::io::Result<usize> {
        self.1();
        self.0.read(bytes)
    }
}

fn accepted(response: Result<Response<Body>, ureq::Error>) -> Result<ureq::BodyReader<'static>> {
    let response = response.map_err(|cause| error!(Io, "{cause}"))?;
    let (status, body) = (response.status(), response.into_body().into_reader());
    ensure!(
        !status.is_redirection(),
        Faulty,
        "it answers {status}, and a redirect is never followed"
    );
    if status.is_success() {
        return Ok(body);
    }
    let mut cause = Vec::new();
    // Without its cause a refusal is still one.
    let _ = body.take(MAX_TEXT_BYTES / 8).read_to_end(&mut cause);
    Err(error!(Faulty, "it answers {status}: {}", String::from_utf8_lossy(&cause).trim()))
}
