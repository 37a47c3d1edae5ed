//! One connection, from its TLS handshake to its close.

use std::{
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use axum::Router;
use hyper::{
    Request,
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, Interest},
    net::TcpStream,
    sync::{Notify, watch},
    task::JoinSet,
    time::{sleep_until, timeout},
};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;

use super::socket::Socket;

/// Bounds a request's head, and what a connection buffers.
const CONNECTION_BUFFER: usize = 128 << 10;
/// After a refusal the rest of an upload is discarded, until it pauses for this long.
const LINGER_PAUSE: Duration = Duration::from_secs(2);

/// Lets a request close its connection, even while a write to it is blocked.
#[derive(Clone, Default)]
pub(super) struct Hangup(Arc<Notify>);

impl Hangup {
    /// Closes the connection at the deadline, unless the returned timer is dropped first.
    pub fn at(self, deadline: Instant) -> JoinSet<()> {
        let mut timer = JoinSet::new();
        timer.spawn(async move {
            sleep_until(deadline.into()).await;
            self.0.notify_one();
        });
        timer
    }
}

pub(super) struct Connection {
    pub routes: Router,
    pub tls: Option<TlsAcceptor>,
    pub idle_timeout: Duration,
    /// Changes when the server is told to stop. The server ends once every copy is dropped.
    pub stop: watch::Receiver<bool>,
}

impl Connection {
    pub async fn run(self, tcp: TcpStream) {
        let _ = tcp.set_nodelay(true);
        let tcp = Arc::new(tcp);
        tokio::select! {
            () = self.serve(&tcp) => {}
            // A client that has closed only its sending half still gets its answer, so the end of
            // its input does not mean that it has gone. A reset does, and `probe` provokes one.
            _ = tcp.ready(Interest::ERROR) => tracing::debug!("a connection was reset"),
        }
    }

    async fn stopping(&self) {
        // An error means that the server has gone, which is also a reason to stop.
        let _ = self.stop.clone().wait_for(|&stop| stop).await;
    }

    async fn serve(&self, tcp: &Arc<TcpStream>) {
        // No time-out on reads: a client rightly sends nothing while its answer is computed.
        let mut stream = TimeoutStream::new(Socket(tcp));
        stream.set_write_timeout(Some(self.idle_timeout));
        let stream = pin!(stream);
        let ended_in_order = match &self.tls {
            None => self.speak(stream, tcp).await,
            Some(tls) => {
                let handshake = tokio::select! {
                    handshake = timeout(self.idle_timeout, tls.accept(stream)) => handshake,
                    () = self.stopping() => return,
                };
                let Ok(Ok(stream)) = handshake else { return };
                self.speak(stream, tcp).await
            }
        };
        if ended_in_order {
            tokio::select! {
                _ = timeout(self.idle_timeout, linger(tcp)) => {}
                () = self.stopping() => {}
            }
        }
    }

    /// Serves requests, and says whether the last response was written whole.
    async fn speak(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        tcp: &Arc<TcpStream>,
    ) -> bool {
        let routes = TowerToHyperService::new(self.routes.clone());
        let hangup = Hangup::default();
        let has_begun = AtomicBool::new(false);
        let service = service_fn(|mut request: Request<Incoming>| {
            has_begun.store(true, Ordering::Relaxed);
            request.extensions_mut().insert(hangup.clone());
            request.extensions_mut().insert(tcp.clone());
            routes.call(request)
        });
        let mut http = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.idle_timeout)
                .max_buf_size(CONNECTION_BUFFER)
                .half_close(true)
                .serve_connection(TokioIo::new(stream), service)
        );
        let mut is_draining = false;
        loop {
            tokio::select! {
                biased;
                ended = &mut http => {
                    let log = |cause: &_| tracing::debug!(%cause, "a connection ended early");
                    return ended.inspect_err(log).is_ok();
                }
                () = hangup.0.notified() => {
                    tracing::warn!("a query ran past the time limit");
                    return false;
                }
                () = self.stopping(), if !is_draining => {
                    if !has_begun.load(Ordering::Relaxed) {
                        return false;
                    }
                    http.as_mut().graceful_shutdown();
                    is_draining = true;
                }
            }
        }
    }
}

/// Discards what the client still sends. Closing with input unread would reset the connection, and
/// a client in the middle of an upload would then see a broken pipe in place of the refusal.
async fn linger(tcp: &TcpStream) {
    let mut socket = Socket(tcp);
    let _ = socket.shutdown().await;
    let mut discarded = vec![0; 16 << 10];
    while let Ok(Ok(1..)) = timeout(LINGER_PAUSE, socket.read(&mut discarded)).await {}
}
