//! Where a node is, and which sets of addresses would give the function away.

use std::{
    collections::HashMap,
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    str::FromStr,
};

use hyper::{Uri, header::HeaderValue};
use rustls::pki_types::ServerName;

use crate::{
    Error, Result,
    error::{Context, ensure, error},
};

/// A node's URL. The privacy checks look at `host` and `port`, and connections use only those two,
/// so what is checked is what is connected to.
#[derive(Debug, Clone)]
pub(crate) struct Address {
    /// The URL as it was given, with no slash at its end.
    base: String,
    encrypted: bool,
    host: Host,
    port: u16,
    /// The value of the `Host` header.
    authority: HeaderValue,
    /// The URL's path, which goes in front of each route.
    prefix: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Host {
    Ip(IpAddr),
    /// Always this machine, whatever DNS would say (RFC 6761).
    Localhost,
    /// In lower case. A final dot is kept, since it stops the resolver from adding a domain.
    Name(String),
}

impl Host {
    fn new(text: &str) -> Self {
        let text = text.trim_matches(['[', ']']).to_ascii_lowercase();
        match text.strip_suffix('.').unwrap_or(&text) {
            "localhost" => Self::Localhost,
            bare => bare
                .parse()
                .map_or(Self::Name(text.clone()), |ip: IpAddr| Self::Ip(ip.to_canonical())),
        }
    }

    fn is_loopback(&self) -> bool {
        matches!(self, Self::Ip(ip) if ip.is_loopback()) || *self == Self::Localhost
    }

    /// One spelling for all the ways to write the same host, so that a repeated node is noticed.
    fn canonical(&self) -> Self {
        match self {
            Self::Ip(_) => self.clone(),
            Self::Localhost => Self::Ip(Ipv4Addr::LOCALHOST.into()),
            Self::Name(name) => Self::Name(name.trim_end_matches('.').to_owned()),
        }
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self> {
        let unusable = || {
            error!(
                Invalid,
                "a node is https://HOST[:PORT][/PATH] or http://..., with no user, query or fragment"
            )
        };
        let uri: Uri =
            url.parse().ok().filter(|_| !url.contains(['@', '?', '#'])).ok_or_else(unusable)?;
        let (Some(scheme @ ("http" | "https")), Some(authority)) =
            (uri.scheme_str(), uri.authority())
        else {
            return Err(unusable());
        };
        let encrypted = scheme == "https";
        let port = match authority.as_str() == authority.host() {
            true if encrypted => 443,
            true => 80,
            false => authority.port_u16().ok_or_else(unusable)?,
        };
        Ok(Self {
            base: url.trim_end_matches('/').to_owned(),
            encrypted,
            host: Host::new(authority.host()),
            port,
            authority: authority.as_str().parse().map_err(|_| unusable())?,
            prefix: uri.path().trim_end_matches('/').to_owned(),
        })
    }
}

impl Address {
    pub fn is_encrypted(&self) -> bool {
        self.encrypted
    }

    /// Whether nobody between here and there can read or change what is sent.
    pub(super) fn is_private(&self) -> bool {
        self.encrypted || self.host.is_loopback()
    }

    /// Whether another URL is this one, or lies below it.
    pub(super) fn covers(&self, other: &Self) -> bool {
        let rest = other.prefix.strip_prefix(&self.prefix);
        (self.encrypted, &self.host, self.port) == (other.encrypted, &other.host, other.port)
            && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    pub(super) fn authority(&self) -> HeaderValue {
        self.authority.clone()
    }

    pub(super) fn path(&self, route: &str) -> String {
        format!("{}{route}", self.prefix)
    }

    /// What the node's certificate must be for.
    pub(super) fn server_name(&self) -> Result<ServerName<'static>> {
        let name = match &self.host {
            Host::Ip(ip) => return Ok((*ip).into()),
            Host::Localhost => "localhost",
            Host::Name(name) => name.trim_end_matches('.'),
        };
        name.to_owned().try_into().map_err(|_| error!(Invalid, "{name:?} is not a host's name"))
    }

    /// The socket addresses to try, in order.
    pub(super) async fn resolve(&self) -> Result<Vec<SocketAddr>> {
        let socket = |ip: IpAddr| SocketAddr::new(ip, self.port);
        Ok(match &self.host {
            Host::Ip(ip) => vec![socket(*ip)],
            Host::Localhost => {
                vec![socket(Ipv4Addr::LOCALHOST.into()), socket(Ipv6Addr::LOCALHOST.into())]
            }
            Host::Name(name) => {
                let found = tokio::net::lookup_host((name.as_str(), self.port)).await;
                found.about("looking up its name")?.collect()
            }
        })
    }

    /// Refuses a repeated node, and plain HTTP that leaves this machine. Each address comes with
    /// whether plain HTTP is allowed for it.
    pub fn check_all<'a>(addresses: impl IntoIterator<Item = (&'a Self, bool)>) -> Result<()> {
        let mut seen = HashMap::new();
        for (node, (address, allow_plaintext)) in addresses.into_iter().enumerate() {
            ensure!(
                address.is_private() || allow_plaintext,
                Invalid,
                "{address} is plain HTTP, and whoever reads every link learns the function: use https, or --allow-plaintext"
            );
            if let Some(first) = seen.insert((address.host.canonical(), address.port), node) {
                return Err(repeated(address, [first, node]));
            }
        }
        Ok(())
    }
}

/// The error for a server that was given as two different nodes.
pub(super) fn repeated(server: impl fmt::Display, mut nodes: [usize; 2]) -> Error {
    nodes.sort_unstable();
    let [first, second] = nodes;
    error!(
        Invalid,
        "{server} is repeated, as nodes {first} and {second}: with two queries it could learn the \
         function, so give each node an address or port of its own"
    )
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.base)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(urls: &[&str], allow_plaintext: bool) -> Result<()> {
        let addresses = urls.iter().map(|url| url.parse()).collect::<Result<Vec<_>>>()?;
        Address::check_all(addresses.iter().map(|address| (address, allow_plaintext)))
    }

    #[test]
    fn plain_http_stays_on_loopback_unless_allowed() {
        check(
            &["http://localhost:1", "http://127.8.8.8:1", "http://[::1]:1/", "https://a.example"],
            false,
        )
        .unwrap();
        for outside in [
            "http://a.example",
            "http://192.0.2.1",
            "http://localhost.example",
            "http://127.0.0.1.example",
            "http://.localhost",
            "http://localhost..",
        ] {
            assert!(
                check(&[outside], false).unwrap_err().to_string().contains("--allow-plaintext")
            );
            check(&[outside], true).unwrap();
        }
    }

    #[test]
    fn what_passes_as_loopback_never_goes_to_dns() {
        // Without a runtime, a look-up would panic.
        for url in ["http://localhost.:9", "http://LocalHost:9", "http://127.0.0.1.:9"] {
            check(&[url], false).unwrap();
            let address: Address = url.parse().unwrap();
            let sockets = futures_util::FutureExt::now_or_never(address.resolve());
            let sockets = sockets.unwrap().unwrap();
            assert_eq!(sockets[0], "127.0.0.1:9".parse().unwrap());
            assert!(sockets.iter().all(|socket| socket.ip().is_loopback()));
        }
    }

    #[test]
    fn one_server_under_two_spellings_is_repeated() {
        for pair in [
            ["https://a.example", "https://A.example.:443/other"],
            ["http://localhost:1", "http://127.0.0.1:1/"],
            ["http://[::ffff:127.0.0.1]:1", "http://127.0.0.1:1"],
        ] {
            assert!(check(&pair, true).unwrap_err().to_string().contains("repeated"));
        }
    }

    #[test]
    fn a_url_covers_only_what_lies_below_its_path() {
        let covers = |a: &str, b: &str| a.parse::<Address>().unwrap().covers(&b.parse().unwrap());
        assert!(covers("https://gw.example/a/", "https://GW.example:443/a/v1/manifest"));
        for other in ["https://gw.example/ab", "https://gw.example/c/a", "http://gw.example:443/a"]
        {
            assert!(!covers("https://gw.example/a", other));
        }
    }

    #[test]
    fn odd_urls_are_refused() {
        for url in [
            "",
            "a.example:1",
            "ftp://a.example",
            "http://localhost@a.example",
            "http://a.example:99999",
        ] {
            assert!(url.parse::<Address>().is_err(), "{url}");
        }
    }
}
