//! Opens a connection to a node.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use rustls::pki_types::ServerName;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::timeout,
};

use crate::{
    Endpoint, Result,
    error::{Context as _, ErrorExt, error},
    remote::tls::explain,
    session::{Address, Host, Peer, protocol::tls::Trust},
};

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

/// The socket addresses to try, in order.
pub(super) async fn resolve(address: &Address) -> Result<Vec<SocketAddr>> {
    let socket = |ip: IpAddr| SocketAddr::new(ip, address.port);
    Ok(match &address.host {
        Host::Ip(ip) => vec![socket(*ip)],
        Host::Localhost => {
            vec![socket(Ipv4Addr::LOCALHOST.into()), socket(Ipv6Addr::LOCALHOST.into())]
        }
        Host::Name(name) => {
            let found = tokio::net::lookup_host((name.as_str(), address.port)).await;
            found.about("looking up its name")?.collect()
        }
    })
}

/// What the server's certificate must be for.
fn server_name(address: &Address) -> Result<ServerName<'static>> {
    let name = match &address.host {
        Host::Ip(ip) => return Ok((*ip).into()),
        Host::Localhost => "localhost",
        Host::Name(name) => name.trim_end_matches('.'),
    };
    name.to_owned().try_into().map_err(|_| error!(Invalid, "{name:?} is not a host's name"))
}

/// Connects to the first of `sockets` that accepts.
pub(super) async fn connect(
    Endpoint { address, timeout, ca_setting, .. }: &Endpoint,
    trust: Option<&Trust>,
    sockets: &[SocketAddr],
) -> Result<(Box<dyn Stream>, Peer)> {
    let tcp = first_to_accept(sockets, *timeout).await?;
    tcp.set_nodelay(true)?;
    let mut peer = Peer { socket: tcp.peer_addr()?, certificate: None };
    peer.socket.set_ip(peer.socket.ip().to_canonical());
    let socket = ReadsToTheEnd(tcp);
    if !address.is_encrypted {
        return Ok((Box::new(socket), peer));
    }
    let trust = trust.ok_or_else(|| error!(Invalid, "no certificate authority is trusted"))?;
    match trust.0.connect(server_name(address)?, socket).await {
        Ok(stream) => {
            let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
            peer.certificate = chain.first().map(|own| blake3::hash(own));
            Ok((Box::new(stream), peer))
        }
        Err(cause) => {
            let error = match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(failure) => error!(Io, [explain(failure, *ca_setting)]),
                None => error!(Io, "the TLS handshake failed: {cause}"),
            };
            Err(error.caused_by(cause))
        }
    }
}

async fn first_to_accept(sockets: &[SocketAddr], patience: Duration) -> Result<TcpStream> {
    let mut first_failure = None;
    for socket in sockets {
        // Each address gets a share of the time-out, so that one which drops packets leaves time
        // for the next.
        let attempt = timeout(patience / sockets.len() as u32, TcpStream::connect(socket)).await;
        match attempt.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
            Ok(stream) => return Ok(stream),
            Err(cause) => _ = first_failure.get_or_insert(cause),
        }
    }
    Err(first_failure.map_or_else(|| error!(Io, "its name has no address"), Into::into))
}

/// A socket on which a failed write does not end the exchange.
///
/// A server that refuses a large upload sends its reason and closes, so the next write fails while
/// the reason still waits to be read. Here that write stays pending, and reading decides: it gives
/// the reason, or fails too.
struct ReadsToTheEnd(TcpStream);

impl AsyncRead for ReadsToTheEnd {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl AsyncWrite for ReadsToTheEnd {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        match Pin::new(&mut self.0).poll_write(context, bytes) {
            Poll::Ready(Err(_)) => Poll::Pending,
            other => other,
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_passes_as_loopback_never_goes_to_dns() {
        // Without a runtime, a look-up would panic.
        for url in ["http://localhost.:9", "http://LocalHost:9", "http://127.0.0.1.:9"] {
            let endpoint: Endpoint = url.parse().unwrap();
            let sockets = futures_util::FutureExt::now_or_never(resolve(&endpoint.address));
            let sockets = sockets.unwrap().unwrap();
            assert_eq!(sockets[0], "127.0.0.1:9".parse().unwrap());
            assert!(sockets.iter().all(|socket| socket.ip().is_loopback()));
        }
    }
}
