//! The rules for one exchange: how much is read, how long it may take, and what a refusal means.

use std::{io, time::Duration};

use super::exchange::{Exchange, Head, Peer};
use crate::{
    Error, Result,
    error::{ErrorExt, Setting, error},
};

/// The start of each response is kept: enough for a node's description or an answer's header.
pub(super) const START_BYTES: usize = 16 << 10;
/// An error's message quotes this much of a refusal.
const QUOTED_BYTES: usize = 512;
/// How long to wait for the text of a refusal whose status has come.
const REFUSAL_PATIENCE: Duration = Duration::from_secs(1);
/// A server must take or send this much to reset the time-out, so that a trickle of bytes cannot
/// keep a request waiting.
const PROGRESS_BYTES: usize = 16 << 10;

/// What a response should be.
#[derive(Clone, Copy)]
pub(super) enum Expecting {
    /// A node's description, which fits in [`START_BYTES`].
    Description,
    /// A file of at most so many bytes, such as a manifest. It goes to the start of the first spool.
    /// The server gets no more than `patience`, whatever its time-out is.
    File { limit: u64, patience: Duration },
    /// An answer to one of a round's requests, which goes to this place in that request's spool. A node
    /// sends it a window at a time, so each window counts as progress even if it is short.
    Answer { request: usize, place: u64, bytes: u64, window_bytes: usize },
}

impl Expecting {
    fn limit(self) -> u64 {
        match self {
            Self::Description => START_BYTES as u64,
            Self::File { limit, .. } => limit,
            Self::Answer { bytes, .. } => bytes,
        }
    }

    fn request(self) -> usize {
        if let Self::Answer { request, .. } = self { request } else { 0 }
    }

    fn too_long(self) -> Error {
        let limit = self.limit();
        match self {
            Self::Description => error!(Malformed, "it does not describe itself as a vsum node"),
            Self::File { .. } => error!(Limit, "it is past the limit of {limit} bytes"),
            Self::Answer { .. } => error!(Limit, "it sent more than the {limit} bytes expected"),
        }
    }
}

/// How an exchange went.
pub(super) struct Reply {
    pub node: Option<usize>,
    /// For an answer, which of the round's requests it is to.
    pub request: usize,
    pub peer: Option<Peer>,
    /// Up to [`START_BYTES`] of the body, unless the request was refused.
    pub start: Vec<u8>,
    /// The length of the body.
    pub outcome: Result<u64>,
}

/// An exchange whose outcome is not known yet.
pub(super) struct Transfer {
    node: Option<usize>,
    pub peer: Option<Peer>,
    expecting: Expecting,
    query_bytes: usize,
    timeout: Duration,
    /// `None` just after progress. Events come without a time, so the next poll sets it.
    deadline: Option<Duration>,
    bytes_since_progress: usize,
    received: u64,
    start: Vec<u8>,
    /// The status of a refusal, while its text arrives.
    refusal: Option<String>,
}

impl Transfer {
    pub fn new(exchange: &Exchange, expecting: Expecting) -> Self {
        Self {
            node: exchange.node,
            peer: None,
            expecting,
            query_bytes: exchange.query.as_ref().map_or(0, Vec::len),
            timeout: match expecting {
                Expecting::File { patience, .. } => patience.min(exchange.endpoint.timeout),
                _ => exchange.endpoint.timeout,
            },
            deadline: None,
            bytes_since_progress: 0,
            received: 0,
            start: Vec::new(),
            refusal: None,
        }
    }

    /// When the exchange times out, if nothing more happens.
    pub fn deadline(&mut self, now: Duration) -> Duration {
        let patience = if self.refusal.is_some() { REFUSAL_PATIENCE } else { self.timeout };
        *self.deadline.get_or_insert(now.saturating_add(patience))
    }

    pub fn timed_out(&self) -> Error {
        let seconds = crate::Decimal::new(self.timeout.as_millis() as i128, 3);
        error!(Io, [format!("it timed out after {seconds} s (see "), Setting::Timeout, ")"])
            .caused_by(io::Error::from(io::ErrorKind::TimedOut))
    }

    pub fn sent(&mut self, bytes: usize) {
        self.count_progress(bytes, PROGRESS_BYTES);
    }

    fn count_progress(&mut self, bytes: usize, enough: usize) {
        self.bytes_since_progress += bytes;
        if self.bytes_since_progress >= enough && self.refusal.is_none() {
            self.bytes_since_progress = 0;
            self.deadline = None;
        }
    }

    /// Fails if the head alone shows that the exchange has failed.
    pub fn head(&mut self, head: Head) -> Result<()> {
        let status = match head.reason {
            Some(reason) => format!("{} {reason}", head.status),
            None => head.status.to_string(),
        };
        match head.status {
            // An answer's announced length is not checked, since a proxy may have compressed it.
            200..300 => match (self.expecting, head.content_length) {
                (Expecting::File { limit, .. }, Some(length)) if length > limit => {
                    Err(self.expecting.too_long())
                }
                _ => Ok(()),
            },
            300..400 => Err(error!(Faulty, "it answers with a redirect, which is never followed")),
            // A node never sends a web page, but a proxy does.
            _ if head.content_type.is_some_and(|kind| kind.starts_with("text/html")) => {
                Err(self.refusal_by_proxy(&status, head))
            }
            _ => {
                self.refusal = Some(status);
                self.deadline = None;
                Ok(())
            }
        }
    }

    fn refusal_by_proxy(&self, status: &str, head: Head) -> Error {
        let cause = match head.status {
            413 => format!(
                "which does not take a query of {} bytes: its operator must raise the limit on a \
                 request's body (client_max_body_size in nginx)",
                self.query_bytes
            ),
            502 | 504 => "which got no answer from the node behind it".to_owned(),
            _ => "and not from a vsum node".to_owned(),
        };
        let proxy = quoted(head.server.unwrap_or("unnamed").as_bytes());
        error!(Faulty, "it answers {status}, from a web server or proxy ({proxy}), {cause}")
    }

    /// Takes the next part of the body, and if it belongs in a spool, says which and where.
    pub fn body(&mut self, part: &[u8]) -> Result<Option<(usize, u64)>> {
        let room = START_BYTES - self.start.len();
        self.start.extend_from_slice(&part[..room.min(part.len())]);
        let offset = self.received;
        self.received += part.len() as u64;
        let limit =
            if self.refusal.is_some() { QUOTED_BYTES as u64 } else { self.expecting.limit() };
        if self.received > limit {
            return Err(self.expecting.too_long());
        }
        let (place, enough) = match self.expecting {
            _ if self.refusal.is_some() => return Ok(None),
            Expecting::Description => return Ok(None),
            Expecting::File { .. } => (0, PROGRESS_BYTES),
            Expecting::Answer { place, window_bytes, .. } => {
                (place, window_bytes.min(PROGRESS_BYTES))
            }
        };
        self.count_progress(part.len(), enough);
        Ok(Some((self.expecting.request(), place + offset)))
    }

    /// A refusal is the cause however the exchange ends: its status is worth showing even if its
    /// text is cut off.
    pub fn finish(self, outcome: Result<()>) -> Reply {
        let Self { node, peer, start, received, .. } = self;
        let request = self.expecting.request();
        let Some(status) = self.refusal else {
            return Reply { node, request, peer, start, outcome: outcome.map(|()| received) };
        };
        let cause = match quoted(&start).trim() {
            "" => error!(Faulty, "it answers {status}"),
            text => error!(Faulty, "it answers {status}: {text}"),
        };
        Reply { node, request, peer, start: Vec::new(), outcome: Err(cause) }
    }
}

/// The start of a server's text, without characters that a terminal would act on.
fn quoted(text: &[u8]) -> String {
    String::from_utf8_lossy(&text[..text.len().min(QUOTED_BYTES)]).replace(char::is_control, " ")
}
