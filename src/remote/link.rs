//! The exchanges that a client has with one node, each on a connection of its own.
//!
//! There is no proxy, redirect, retry or pool of connections: any of them could pass a query on to
//! someone else. Dropping an exchange's future closes its socket at once.

use std::{convert::Infallible, future::pending, io, net::SocketAddr, rc::Rc, time::Duration};

use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::{
    Request, Response, StatusCode,
    body::{Body, Bytes, Frame, Incoming},
    client::conn::http1,
    header,
    http::request,
};
use hyper_util::rt::TokioIo;
use tokio::{sync::Notify, time::timeout};

use super::{
    Endpoint,
    connect::{Peer, Stream, connect},
};
use crate::{
    Error, Result,
    error::{ensure, error},
    protocol::{BINARY, Description, NODE_ROUTE, QUERY_ROUTE, SHARD_HEADER},
    query::Hex,
};

/// The most that is read of a node's description, or of the text of a refusal.
const MAX_TEXT_BYTES: usize = 4096;
/// An error message quotes this much of a refusal.
const QUOTED_BYTES: usize = 512;
/// How long to wait for the text of a refusal whose status has come.
const REFUSAL_PATIENCE: Duration = Duration::from_secs(1);
/// A node must take or send this much to reset the time-out, so that a trickle of bytes cannot keep
/// a request waiting.
const PROGRESS_BYTES: usize = 16 << 10;

impl Endpoint {
    /// Asks the node about one shard. It describes another if it lacks that one. The peer that answered
    /// comes too.
    pub(super) async fn describe(
        &self,
        store_id: [u8; 16],
        node: usize,
    ) -> Result<(Description, Peer)> {
        self.while_progressing(&Notify::new(), async {
            let sockets = self.address.resolve().await?;
            let (stream, peer) = self.connect(&sockets).await?;
            let read = async |body: Incoming| {
                let mut text = Vec::new();
                read_text(body, &mut text).await?;
                serde_json::from_slice(&text).map_err(|cause| {
                    error!(Malformed, "it does not describe itself as a vsum node: {cause}")
                })
            };
            let request = Request::get(self.address.path(NODE_ROUTE))
                .header(SHARD_HEADER, format!("{}/{node}", Hex(&store_id)));
            Ok((self.exchange(stream, request, Default::default(), read).await?, peer))
        })
        .await
    }

    /// Sends a query to the address that answered `describe`, and hands the answer to `receive` in
    /// parts. Every `window_bytes` of the answer reset the time-out too.
    pub(super) async fn ask(
        &self,
        peer: SocketAddr,
        query: Bytes,
        window_bytes: usize,
        mut receive: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let progress = Rc::new(Notify::new());
        let read = async |mut body: Incoming| {
            let mut uncounted = 0;
            while let Some(part) = next_part(&mut body).await? {
                receive(&part)?;
                uncounted += part.len();
                if uncounted >= window_bytes.min(PROGRESS_BYTES) {
                    uncounted = 0;
                    progress.notify_one();
                }
            }
            Ok(())
        };
        self.while_progressing(&progress, async {
            let (stream, _) = self.connect(&[peer]).await?;
            let request = Request::post(self.address.path(QUERY_ROUTE))
                .header(header::CONTENT_TYPE, BINARY)
                .header(header::CONTENT_LENGTH, query.len());
            self.exchange(stream, request, (query, progress.clone()), read).await
        })
        .await
    }

    /// Gets a document of at most `limit` bytes, from this route below the URL.
    pub(super) async fn get(&self, route: &str, limit: usize) -> Result<Vec<u8>> {
        let progress = Notify::new();
        let read = async |mut body: Incoming| {
            let mut bytes = Vec::new();
            while let Some(part) = next_part(&mut body).await? {
                let length = bytes.len() + part.len();
                let announced = length as u64 + body.size_hint().lower().min(limit as u64);
                ensure!(announced <= limit as u64, Limit, "it is past the limit of {limit} bytes");
                if length / PROGRESS_BYTES > bytes.len() / PROGRESS_BYTES {
                    progress.notify_one();
                }
                bytes.extend_from_slice(&part);
            }
            Ok(bytes)
        };
        self.while_progressing(&progress, async {
            let (stream, _) = self.connect(&self.address.resolve().await?).await?;
            self.exchange(stream, Request::get(self.address.path(route)), Default::default(), read)
                .await
        })
        .await
    }

    async fn connect(&self, sockets: &[SocketAddr]) -> Result<(Box<dyn Stream>, Peer)> {
        connect(&self.address, self.trust.as_ref(), sockets, self.timeout).await
    }

    /// Gives up on `work` once `progress` has not been notified for the length of the time-out.
    async fn while_progressing<T>(
        &self,
        progress: &Notify,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let stalled = async { while timeout(self.timeout, progress.notified()).await.is_ok() {} };
        tokio::select! {
            // The work is polled first, so that a pause in the client cannot time the node out.
            biased;
            outcome = work => outcome,
            () = stalled => {
                let seconds = self.timeout.as_secs_f64();
                let error = error!(Io, "it timed out after {seconds} s (see --timeout)");
                Err(error.caused_by(io::Error::from(io::ErrorKind::TimedOut)))
            }
        }
    }

    /// Makes one HTTP request, and signals `progress` as each part of its body leaves.
    async fn exchange<T>(
        &self,
        stream: Box<dyn Stream>,
        mut request: request::Builder,
        (mut unsent, progress): (Bytes, Rc<Notify>),
        read: impl AsyncFnOnce(Incoming) -> Result<T>,
    ) -> Result<T> {
        request = request
            .header(header::HOST, self.address.authority())
            .header(header::USER_AGENT, "vsum");
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, token.header());
        }
        let sent_bytes = unsent.len();
        let parts = std::iter::from_fn(move || {
            progress.notify_one();
            let part = unsent.split_to(unsent.len().min(PROGRESS_BYTES));
            (!part.is_empty()).then(|| Ok::<_, Infallible>(Frame::data(part)))
        });
        let request = request
            .body(StreamBody::new(stream::iter(parts)))
            .map_err(|cause| error!(Invalid, "its URL cannot be used: {cause}"))?;

        let (mut sender, connection) =
            http1::handshake(TokioIo::new(stream)).await.map_err(lost)?;
        let move_bytes = async {
            // If the connection fails, the response or its body fails with the same cause.
            let _ = connection.await;
            pending().await
        };
        let converse = async {
            let response = sender.send_request(request).await.map_err(lost)?;
            if response.status().is_success() {
                read(response.into_body()).await
            } else {
                Err(refusal(response, sent_bytes).await)
            }
        };
        tokio::select! {
            biased;
            never = move_bytes => never,
            outcome = converse => outcome,
        }
    }
}

/// The error for a failed connection. hyper's own message names only the step that failed, so the
/// cause is added from the error's source.
fn lost(failure: hyper::Error) -> Error {
    let error = match std::error::Error::source(&failure) {
        Some(cause) => error!(Io, "{failure}: {cause}"),
        None => error!(Io, "{failure}"),
    };
    error.caused_by(failure)
}

async fn next_part(body: &mut Incoming) -> Result<Option<Bytes>> {
    let frame = body.frame().await.transpose().map_err(lost)?;
    Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
}

/// Reads a short body, or the start of a long one.
async fn read_text(mut body: Incoming, text: &mut Vec<u8>) -> Result<()> {
    while text.len() < MAX_TEXT_BYTES
        && let Some(part) = next_part(&mut body).await?
    {
        text.extend(part.iter().take(MAX_TEXT_BYTES - text.len()));
    }
    Ok(())
}

/// The error for a response that is no success, to a request with a body of `sent_bytes`.
async fn refusal(response: Response<Incoming>, sent_bytes: usize) -> Error {
    let status = response.status();
    if status.is_redirection() {
        return error!(Faulty, "it answers {status}, and a redirect is never followed");
    }
    let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
    // A node never sends a web page, but a proxy does.
    if header(header::CONTENT_TYPE).is_some_and(|kind| kind.starts_with("text/html")) {
        let proxy = header(header::SERVER).unwrap_or("unnamed");
        let cause = match status {
            StatusCode::PAYLOAD_TOO_LARGE => format!(
                "which does not take a query of {sent_bytes} bytes: its operator must raise the \
                 limit on a request's body (client_max_body_size in nginx)"
            ),
            StatusCode::BAD_GATEWAY | StatusCode::GATEWAY_TIMEOUT => {
                "which got no answer from the node behind it".to_owned()
            }
            _ => "and not from a vsum node".to_owned(),
        };
        return error!(
            Faulty,
            "it answers {status}, from a web server or proxy ({proxy}), {cause}"
        );
    }
    let mut text = Vec::new();
    // The status is worth showing even if the text is cut off.
    let _ = timeout(REFUSAL_PATIENCE, read_text(response.into_body(), &mut text)).await;
    text.truncate(QUOTED_BYTES);
    match String::from_utf8_lossy(&text).trim() {
        "" => error!(Faulty, "it answers {status}"),
        text => error!(Faulty, "it answers {status}: {text}"),
    }
}
