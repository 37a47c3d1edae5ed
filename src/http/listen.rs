//! Accepts connections, with or without TLS, until a signal says to stop.

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    Router,
    http::{StatusCode, header},
};
use hyper::{
    Request,
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::{GracefulShutdown, Watcher},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    signal::unix::{SignalKind, signal},
    sync::{Notify, Semaphore},
    task::JoinSet,
    time::{sleep, sleep_until, timeout},
};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;

use super::{
    Served, Token,
    metrics::Metrics,
    routes::{Refusal, Seat, router},
};
use crate::{Engine, Limits, Result, error::Context};

/// This many connections past the limit are told so, for this long each. Any more are just closed.
const TURNED_AWAY: (usize, Duration) = (256, Duration::from_secs(2));
/// Bounds a request's head, and what a connection buffers.
const CONNECTION_BUFFER: usize = 128 << 10;

#[derive(Clone)]
pub(crate) struct ServerOptions {
    pub limits: Limits,
    pub max_connections: u32,
    pub max_queries: u32,
    pub max_memory: u64,
    /// For a handshake, a request's head, and any pause in either direction.
    pub idle_timeout: Duration,
    /// From a query's first byte to its answer's last.
    pub query_timeout: Duration,
    pub drain_timeout: Duration,
    pub token: Option<Token>,
    pub tls: Option<TlsAcceptor>,
}

/// Serves until SIGTERM or SIGINT, and then until the answers under way are sent.
pub(crate) fn serve(
    served: Served,
    address: SocketAddr,
    options: &ServerOptions,
    engine: &Engine,
    on_listening: impl FnOnce(SocketAddr),
) -> Result<()> {
    let metrics = Metrics::default();
    let routes = router(served, options, engine, &metrics)?;
    let limit = options.max_connections;
    let refuse = async move || {
        let cause = format!("the node already has {limit} connections");
        ([(header::CONNECTION, "close")], Refusal(StatusCode::SERVICE_UNAVAILABLE, cause))
    };
    let full = Router::new().fallback(refuse);
    let (seats, doorway) =
        (Arc::new(Semaphore::new(limit as usize)), Arc::new(Semaphore::new(TURNED_AWAY.0)));

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(4)
        .build()?;
    runtime.block_on(async {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let listener =
            TcpListener::bind(address).await.about(format_args!("listening on {address}"))?;
        on_listening(listener.local_addr()?);
        let graceful = GracefulShutdown::new();
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            };
            let Ok((stream, _)) =
                accepted.inspect_err(|cause| tracing::warn!(%cause, "a connection was lost"))
            else {
                // Most likely the process is out of files, which takes time to pass.
                sleep(Duration::from_millis(50)).await;
                continue;
            };
            let connection = |routes: &Router| Connection {
                routes: routes.clone(),
                idle_timeout: options.idle_timeout,
                watcher: graceful.watcher(),
            };
            if let Some(seat) = Seat::take(&seats, &metrics.connections) {
                tokio::spawn(connection(&routes).run(stream, options.tls.clone(), seat));
            } else if let Some(seat) = Seat::take(&doorway, &metrics.connections) {
                tokio::spawn(timeout(
                    TURNED_AWAY.1,
                    connection(&full).run(stream, options.tls.clone(), seat),
                ));
            }
        }
        drop(listener);
        tracing::info!("draining");
        if timeout(options.drain_timeout, graceful.shutdown()).await.is_err() {
            tracing::warn!("some answers were cut off");
        }
        Ok(())
    })
}

/// Lets a request close its connection, even while a write to it is blocked.
#[derive(Clone, Default)]
pub(super) struct Hangup(Arc<Notify>);

impl Hangup {
    /// Closes the connection at the deadline, unless what this gives has been dropped by then.
    pub fn at(self, deadline: Instant) -> JoinSet<()> {
        let mut timer = JoinSet::new();
        timer.spawn(async move {
            sleep_until(deadline.into()).await;
            self.0.notify_one();
        });
        timer
    }
}

struct Connection {
    routes: Router,
    idle_timeout: Duration,
    watcher: Watcher,
}

impl Connection {
    async fn run(self, stream: TcpStream, tls: Option<TlsAcceptor>, _seat: Seat) {
        let _ = stream.set_nodelay(true);
        // No time-out on reads: a client rightly sends nothing while its answer is computed.
        let mut stream = TimeoutStream::new(stream);
        stream.set_write_timeout(Some(self.idle_timeout));
        let stream = Box::pin(stream);
        let Some(tls) = tls else { return self.speak(stream).await };
        if let Ok(Ok(stream)) = timeout(self.idle_timeout, tls.accept(stream)).await {
            self.speak(stream).await;
        }
    }

    async fn speak(self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) {
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new())
            .header_read_timeout(self.idle_timeout)
            .max_buf_size(CONNECTION_BUFFER);
        let (routes, hangup) = (TowerToHyperService::new(self.routes), Hangup::default());
        let offered = hangup.clone();
        let service = service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(offered.clone());
            routes.call(request)
        });
        tokio::select! {
            ended = self.watcher.watch(http.serve_connection(TokioIo::new(stream), service)) => {
                ended.unwrap_or_else(|cause| tracing::debug!(%cause, "a connection ended early"));
            }
            () = hangup.0.notified() => tracing::warn!("a query ran past the time limit"),
        }
    }
}
