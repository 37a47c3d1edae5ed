//! Accepts connections, with or without TLS, until the server is stopped.

use std::{
    net::SocketAddr,
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

use axum::{Router, http::header};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{Semaphore, mpsc, watch},
    task::spawn_blocking,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use super::{
    connection::Connection,
    folder::Folder,
    follow::Following,
    metrics::{Metrics, Seat},
    refusal::Refusal,
    routes::router,
    served::Served,
    settings::{Server, Source},
    tokens::Gate,
    watched::Watched,
};
use crate::{Result, manifest::layers::MAX_STORES};

/// This many connections past the limit get a 503 response. Any more are just closed.
const MAX_TURNED_AWAY: usize = 256;
/// How long a connection that is being turned away may stay open.
const TURNING_AWAY: Duration = Duration::from_secs(2);

/// Requests read files on this many threads. Some may wait long for the check of a new shard.
const BLOCKING_THREADS: usize = 16;
/// How often a server checks whether shards have come to its folder or left it.
const TIDYING: Duration = Duration::from_secs(1);

/// A [`Server`] that is serving. Dropping it stops the server, and waits until the answers under
/// way are sent or the [drain time-out](crate::ServerLimits::drain_timeout) has passed.
#[derive(Debug)]
#[must_use = "the server stops when this is dropped"]
pub struct Running {
    address: SocketAddr,
    is_encrypted: bool,
    /// Each message asks for a reload, and closing the channel stops the server.
    reloads: Option<mpsc::UnboundedSender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Opens the shard and serves on background threads, until the handle is dropped.
    ///
    /// # Errors
    /// - [`Io`](crate::ErrorKind::Io) if a file or folder cannot be read, another node follows into the
    ///   folder, the listener is unusable, or a thread cannot be started.
    /// - [`Invalid`](crate::ErrorKind::Invalid) if the certificate, a key or a token is unusable, or the folder
    ///   has two nodes' shards of one store.
    /// - Those of [`Shard::open`](crate::Shard::open), if the path is not a folder.
    pub fn start(self, listener: std::net::TcpListener) -> Result<Running> {
        let address = listener.local_addr()?;
        let is_encrypted = self.tls.is_some();
        let door = Door::new(self)?;
        listener.set_nonblocking(true)?;
        let (reloads, requests) = mpsc::unbounded_channel();
        let (report, outcome) = std::sync::mpsc::channel();
        // The runtime is created and dropped on the server's thread, since the caller's thread may be
        // inside another tokio runtime, where that would panic.
        let serve = move || {
            let started = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .max_blocking_threads(BLOCKING_THREADS)
                .build();
            let started = started.and_then(|runtime| {
                Ok((runtime.block_on(async { TcpListener::from_std(listener) })?, runtime))
            });
            match started {
                Ok((listener, runtime)) => {
                    drop(report);
                    runtime.block_on(door.serve(listener, requests));
                    // A check of a changed shard may take long, and nobody waits for its outcome.
                    runtime.shutdown_background();
                }
                Err(cause) => _ = report.send(cause),
            }
        };
        let thread = thread::Builder::new().name("server".into()).spawn(serve)?;
        if let Ok(cause) = outcome.recv() {
            return Err(cause.into());
        }
        Ok(Running { address, is_encrypted, reloads: Some(reloads), thread: Some(thread) })
    }
}

impl Running {
    /// The URL that the server listens on.
    pub fn url(&self) -> String {
        format!("{}://{}", if self.is_encrypted { "https" } else { "http" }, self.address)
    }

    /// Has the server read its certificates, key and tokens again, and poll its feed. If a file is unusable,
    /// it logs the cause and keeps what it had.
    pub fn reload(&self) {
        self.reloads.iter().for_each(|reloads| _ = reloads.send(()));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.reloads = None;
        // A panic on that thread has been printed already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

async fn keep_tidy(served: Arc<Served>) {
    loop {
        sleep(TIDYING).await;
        let served = served.clone();
        let tidy = move || {
            if let Served::Folder(folder) = &*served {
                folder.tidy();
            }
        };
        let _ = spawn_blocking(tidy).await;
    }
}

fn open(server: &Server, metrics: &Metrics) -> Result<(Served, Option<Following>)> {
    let mapped = server.is_mapped;
    Ok(match &server.source {
        Source::Path(path) if path.is_dir() => (Served::Folder(Folder::open(path, mapped)?), None),
        Source::Path(path) => (Served::File(Watched::open(path.clone(), mapped)?), None),
        Source::Front(front) => (Served::Front(front.clone()), None),
        Source::Followed(path, feed) => {
            let (following, shelf) = Following::start((path, feed), mapped, metrics)?;
            (Served::Followed(shelf), Some(following))
        }
    })
}

/// Admits each new connection if there is a free [`Seat`], and otherwise turns it away.
struct Door {
    server: Server,
    served: Arc<Served>,
    following: Option<Following>,
    gate: Arc<Gate>,
    metrics: Metrics,
    tls: Option<TlsAcceptor>,
    routes: Router,
    seats: Arc<Semaphore>,
    /// The router for connections past the limit. It answers every request with 503.
    full: Router,
    turned_away: Arc<Semaphore>,
    stop: watch::Sender<bool>,
}

impl Door {
    fn new(server: Server) -> Result<Self> {
        let metrics = Metrics::default();
        let limit = server.limits.connections;
        let refuse = async move || {
            let cause = format!("the node already has {limit} connections");
            ([(header::CONNECTION, "close")], Refusal::unavailable(cause))
        };
        // A look-up in a published list sends a query for each store at once, so a smaller quota could never be met.
        let is_following = matches!(server.source, Source::Followed(..));
        let least_burst = if is_following { MAX_STORES as u32 } else { 1 };
        let gate = Arc::new(Gate::new(server.tokens.as_ref(), least_burst, &metrics)?);
        let tls = server.tls.as_ref().map(|files| files.load(&metrics)).transpose()?;
        let (served, following) = open(&server, &metrics)?;
        let served = Arc::new(served);
        Ok(Self {
            routes: router(&server, served.clone(), gate.clone(), &metrics)?,
            full: server.origins.allow(Router::new().fallback(refuse)),
            served,
            following,
            gate,
            tls,
            server,
            metrics,
            seats: Arc::new(Semaphore::new(limit as usize)),
            turned_away: Arc::new(Semaphore::new(MAX_TURNED_AWAY)),
            stop: watch::Sender::new(false),
        })
    }

    async fn serve(mut self, listener: TcpListener, mut reloads: mpsc::UnboundedReceiver<()>) {
        if let Served::Folder(_) = *self.served {
            tokio::spawn(keep_tidy(self.served.clone()));
        }
        loop {
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok((stream, _)) => self.admit(stream),
                    Err(cause) => {
                        tracing::warn!(%cause, "a connection was lost");
                        // Most likely the process is out of file descriptors, so wait for some to
                        // be freed.
                        sleep(Duration::from_millis(50)).await;
                    }
                },
                request = reloads.recv() => match request {
                    Some(()) => self.reload(),
                    None => break,
                },
            }
        }
        drop(listener);
        tracing::info!("draining");
        self.stop.send_replace(true);
        if timeout(self.server.limits.drain_timeout, self.stop.closed()).await.is_err() {
            tracing::warn!("some answers were cut off");
        }
    }

    fn admit(&self, stream: TcpStream) {
        let take = |seats| Seat::take(seats, &self.metrics.connections);
        let (seat, routes, time_limit) = if let Some(seat) = take(&self.seats) {
            (seat, &self.routes, Duration::MAX)
        } else if let Some(seat) = take(&self.turned_away) {
            (seat, &self.full, TURNING_AWAY)
        } else {
            return;
        };
        let connection = Connection {
            routes: routes.clone(),
            tls: self.tls.clone(),
            idle_timeout: self.server.limits.idle_timeout,
            stop: self.stop.subscribe(),
        };
        tokio::spawn(async move {
            let _ = timeout(time_limit, connection.run(stream)).await;
            drop(seat);
        });
    }

    /// Open connections keep the certificate that they began with.
    fn reload(&mut self) {
        self.gate.reload();
        self.following.iter().for_each(Following::poll_now);
        match self.server.tls.as_ref().map(|files| files.load(&self.metrics)) {
            Some(Ok(tls)) => {
                self.tls = Some(tls);
                tracing::info!("the certificate was reloaded");
            }
            Some(Err(cause)) => tracing::error!(%cause, "the old certificate stays in use"),
            None => tracing::info!("there is no certificate to reload"),
        }
    }
}
