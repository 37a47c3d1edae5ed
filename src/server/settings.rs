//! A server's settings.

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use super::{
    certificates::Certificates, follow::Follow, front::Front, origins::Origins, tokens::Tokens,
};
use crate::{Engine, Limits, Manifest, Result, session::protocol::Token};

/// A node: it answers queries over HTTP or HTTPS from one shard file, a folder of them, or a feed.
///
/// It logs through the `tracing` crate, and never logs a query.
///
/// A server that maps a shard installs a handler for `SIGBUS`, so that a truncated shard fails
/// queries and does not end the process. The handler passes every other `SIGBUS` on to the previous
/// handler. A server that is [unmapped](Server::unmapped) or a [front](Server::front) installs none.
///
/// ```no_run
/// let listener = std::net::TcpListener::bind("127.0.0.1:7400")?;
/// let node = vsum::Server::new("store/shard-0").start(listener)?;
/// println!("{}", node.url());
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Server {
    pub(super) source: Source,
    pub(super) is_mapped: bool,
    pub(super) engine: Engine,
    pub(super) limits: ServerLimits,
    pub(super) tokens: Option<Tokens>,
    pub(super) tls: Option<Certificates>,
    pub(super) origins: Origins,
}

#[derive(Clone)]
pub(super) enum Source {
    Path(PathBuf),
    Followed(PathBuf, Arc<Follow>),
    Front(Arc<Front>),
}

/// What a [`Server`] is willing to spend. `docs/limits.md` says what happens past each limit.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerLimits {
    /// The limits on each query.
    pub query: Limits,
    /// Open connections. Default: 1024.
    pub connections: u32,
    /// Queries that are being received, are waiting, or are being answered. Default: 256.
    pub queries: u32,
    /// Memory for all those queries and their answers. Default: 2 GiB.
    pub memory_bytes: u64,
    /// For a handshake, a request's head, and any pause in either direction. Default: 60 seconds.
    pub idle_timeout: Duration,
    /// From a query's first byte to its answer's last. Default: an hour.
    pub query_timeout: Duration,
    /// For the answers under way when the server is stopped. Default: 25 seconds.
    pub drain_timeout: Duration,
}

impl Default for ServerLimits {
    fn default() -> Self {
        Self {
            query: Limits::default(),
            connections: 1024,
            queries: 256,
            memory_bytes: 2 << 30,
            idle_timeout: Duration::from_secs(60),
            query_timeout: Duration::from_secs(3600),
            drain_timeout: Duration::from_secs(25),
        }
    }
}

impl Server {
    /// A server for the shard at this path. Replace the shard by renaming another over it.
    ///
    /// Given a folder, it serves every shard in that folder and in its subfolders, as they come and go.
    /// So it can hold two versions of a store while the other nodes catch up. It reads every byte of such a
    /// shard before it first serves it.
    pub fn new(shard: impl AsRef<Path>) -> Self {
        Self::of(Source::Path(shard.as_ref().to_owned()))
    }

    /// A server for a published list. It fetches and checks its shards of each release, keeps them in `folder`,
    /// and deletes them once clients are done with them. It starts from what the folder has, and a feed that
    /// fails costs it only a warning in the log.
    pub fn following(folder: impl AsRef<Path>, feed: Follow) -> Self {
        Self::of(Source::Followed(folder.as_ref().to_owned(), feed.into()))
    }

    /// A server for a node whose shard is elsewhere, such as [in parts](crate::Shard::narrow) on many
    /// machines. Each query that passes the token and the limits goes to `answer`, on a new thread.
    ///
    /// The answer is held whole, and counts against the [memory](ServerLimits::memory_bytes). The text of an
    /// error goes to the client.
    ///
    /// # Errors
    /// [`Invalid`](crate::ErrorKind::Invalid) if the store has no such node.
    pub fn front(
        manifest: &Manifest,
        node: usize,
        answer: impl Fn(&[u8]) -> Result<Vec<u8>, String> + Send + Sync + 'static,
    ) -> Result<Self> {
        Ok(Self::of(Source::Front(Front::new(manifest, node, Box::new(answer))?.into())))
    }

    fn of(source: Source) -> Self {
        Self {
            source,
            is_mapped: true,
            engine: Engine::default(),
            limits: ServerLimits::default(),
            tokens: None,
            tls: None,
            origins: Origins::default(),
        }
    }

    /// Uses plain reads and no memory map, as [`Shard::open_unmapped`](crate::Shard::open_unmapped)
    /// does.
    pub fn unmapped(self) -> Self {
        Self { is_mapped: false, ..self }
    }

    /// Answers with this engine's kernel and threads.
    pub fn with_engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// Keeps to these limits.
    pub fn limits(self, mut limits: ServerLimits) -> Self {
        /// Longer than any server runs, but short enough to add to an `Instant` without overflow.
        const FOREVER: Duration = Duration::from_secs(1 << 32);
        for timeout in
            [&mut limits.idle_timeout, &mut limits.query_timeout, &mut limits.drain_timeout]
        {
            *timeout = FOREVER.min(*timeout);
        }
        Self { limits, ..self }
    }

    /// Requires this bearer token on every route but `/healthz`.
    ///
    /// # Errors
    /// [`Invalid`](crate::ErrorKind::Invalid) unless the token is one word of printable ASCII.
    pub fn token(self, token: &str) -> Result<Self> {
        Ok(Self { tokens: Some(Tokens::One(Token::new(token)?)), ..self })
    }

    /// Requires any of the tokens in this file, in place of [one](Server::token). Each line has a token, and may
    /// go on with a quota of queries such as `1000/1h`, and a comment that starts with `#`.
    /// [`Running::reload`](crate::Running::reload) reads the file again.
    pub fn token_file(self, path: impl AsRef<Path>) -> Self {
        Self { tokens: Some(Tokens::File(path.as_ref().to_owned())), ..self }
    }

    /// Lets web pages from this origin, such as `https://app.example`, use the `/v1` routes (CORS). Call it
    /// for each origin, or with `*` for any. By default none may.
    ///
    /// # Errors
    /// [`Invalid`](crate::ErrorKind::Invalid) unless the origin is `*` or `SCHEME://HOST[:PORT]`.
    pub fn allow_origin(mut self, origin: &str) -> Result<Self> {
        self.origins.add(origin).map(|()| self)
    }

    /// Serves HTTPS, with a chain of certificates and its private key in PEM files.
    pub fn tls(self, chain: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        Self {
            tls: Some(Certificates {
                chain: chain.as_ref().to_owned(),
                key: key.as_ref().to_owned(),
            }),
            ..self
        }
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("limits", &self.limits).finish_non_exhaustive()
    }
}
