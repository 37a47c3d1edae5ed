//! Makes one HTTP request on a connection of its own, and tells the session how it goes.
//!
//! There is no proxy, redirect, retry or pool of connections: any of them could pass a query on to
//! someone else. Dropping an exchange's future closes its socket at once.

use std::{cell::RefCell, convert::Infallible, future::pending, rc::Rc};

use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::{
    Method, Request, Response,
    body::{Bytes, Frame, Incoming},
    client::conn::http1,
    header::{self, HeaderValue},
};
use hyper_util::rt::TokioIo;

use super::connect::{connect, resolve};
use crate::{
    Error, Result,
    error::{ErrorExt, error},
    session::{
        Exchange, ExchangeId, Head, Session,
        protocol::{BINARY, tls::Trust},
    },
};

/// A query is handed to the connection this many bytes at a time, so that its progress shows.
const PART_BYTES: usize = 16 << 10;

pub(super) type Shared<T> = Rc<RefCell<Session<T>>>;

pub(super) async fn perform<T: 'static>(
    mut exchange: Exchange,
    trust: Option<Trust>,
    session: Shared<T>,
) -> Result<()> {
    let Exchange { id, ref endpoint, peer, .. } = exchange;
    let sockets = match peer {
        Some(peer) => vec![peer.socket],
        None => resolve(&endpoint.address).await?,
    };
    let (stream, peer) = connect(endpoint, trust.as_ref(), &sockets).await?;
    session.borrow_mut().connected(id, peer);

    let request = head_of(&exchange);
    let mut unsent = Bytes::from(exchange.query.take().unwrap_or_default());
    let uploader = session.clone();
    let parts = std::iter::from_fn(move || {
        let part = unsent.split_to(unsent.len().min(PART_BYTES));
        uploader.borrow_mut().sent(id, part.len());
        (!part.is_empty()).then(|| Ok::<_, Infallible>(Frame::data(part)))
    });
    let request = request
        .body(StreamBody::new(stream::iter(parts)))
        .map_err(|cause| error!(Invalid, "its URL cannot be used: {cause}"))?;

    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await.map_err(lost)?;
    let move_bytes = async {
        // If the connection fails, the response or its body fails with the same cause.
        let _ = connection.await;
        pending().await
    };
    let converse =
        async { receive(sender.send_request(request).await.map_err(lost)?, id, &session).await };
    tokio::select! {
        biased;
        never = move_bytes => never,
        outcome = converse => outcome,
    }
}

fn head_of(exchange: &Exchange) -> hyper::http::request::Builder {
    let mut request = Request::builder()
        .uri(&exchange.target)
        .header(header::HOST, &exchange.endpoint.address.authority)
        .header(header::USER_AGENT, "vsum");
    if let Some(query) = &exchange.query {
        request = request
            .method(Method::POST)
            .header(header::CONTENT_TYPE, BINARY)
            .header(header::CONTENT_LENGTH, query.len());
    }
    for (name, value) in exchange.headers() {
        let mut value = HeaderValue::from_str(value.as_ref()).expect("it is printable ASCII");
        value.set_sensitive(true);
        request = request.header(name, value);
    }
    request
}

async fn receive<T>(
    response: Response<Incoming>,
    id: ExchangeId,
    session: &Shared<T>,
) -> Result<()> {
    let text = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
    let head = Head {
        status: response.status().as_u16(),
        reason: response.status().canonical_reason(),
        content_type: text(header::CONTENT_TYPE),
        content_length: text(header::CONTENT_LENGTH).and_then(|length| length.parse().ok()),
        server: text(header::SERVER),
    };
    session.borrow_mut().head(id, head);
    let mut body = response.into_body();
    while let Some(frame) = body.frame().await {
        let part = frame.map_err(lost)?.into_data().unwrap_or_default();
        let mut session = session.borrow_mut();
        session.body(id, &part);
        session.report_progress();
    }
    Ok(())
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
