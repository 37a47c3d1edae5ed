//! Where a server is, and which sets of addresses would give the function away.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr},
};

use http::Uri;

use crate::{
    Error, Result,
    error::{Setting, ensure, error},
};

/// A server's URL. The privacy checks look at `host` and `port`, and connections use only those two,
/// so what is checked is what is connected to.
#[derive(Debug, Clone)]
pub(crate) struct Address {
    pub is_encrypted: bool,
    pub host: Host,
    pub port: u16,
    /// The host and port as they were written, for the `Host` header.
    pub authority: String,
    /// The URL's path, which goes in front of each route.
    path: String,
    /// Empty, or `?` and the URL's query. It may hold a signature, so no message shows it.
    query: String,
}

/// Who turns a host's name into an address. That decides which names mean this machine.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Resolver {
    /// The tokio driver, which never asks DNS about `localhost`, and sees whom it connects to.
    Native,
    /// A browser. It may ask DNS about `localhost.`, and does not tell a page whom it connected to.
    Browser,
}

impl Resolver {
    pub const CURRENT: Self =
        if cfg!(target_family = "wasm") { Self::Browser } else { Self::Native };
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Host {
    Ip(IpAddr),
    /// Always this machine, whatever DNS would say (RFC 6761).
    Localhost,
    /// In lower case. A final dot is kept, since it stops the resolver from adding a domain.
    Name(String),
}

impl Host {
    fn new(text: &str, resolver: Resolver) -> Self {
        let text = text.trim_matches(['[', ']']).to_ascii_lowercase();
        let undotted = text.strip_suffix('.').filter(|_| resolver == Resolver::Native);
        match undotted.unwrap_or(&text) {
            "localhost" => Self::Localhost,
            bare => match bare.parse::<IpAddr>() {
                Ok(ip) => Self::Ip(ip.to_canonical()),
                Err(_) => Self::Name(text),
            },
        }
    }

    fn is_loopback(&self) -> bool {
        matches!(self, Self::Ip(ip) if ip.is_loopback()) || *self == Self::Localhost
    }

    /// One spelling for all the ways to write the same host, so that a repeated node is noticed.
    fn canonical(&self, resolver: Resolver) -> Self {
        let this_machine = Self::Ip(Ipv4Addr::LOCALHOST.into());
        // A browser sends each of the names and addresses below to one of the loopback addresses.
        let in_browser = resolver == Resolver::Browser;
        match self {
            Self::Localhost => this_machine,
            Self::Ip(ip)
                if in_browser && (ip.is_unspecified() || ip.is_ipv6() && ip.is_loopback()) =>
            {
                this_machine
            }
            Self::Ip(_) => self.clone(),
            Self::Name(name) => match name.trim_end_matches('.') {
                name if in_browser && name.rsplit('.').next() == Some("localhost") => this_machine,
                name => Self::Name(name.to_owned()),
            },
        }
    }
}

impl Address {
    pub(super) fn parse(url: &str, resolver: Resolver) -> Result<Self> {
        let unusable = || {
            error!(
                Invalid,
                "a URL is https://HOST[:PORT][/PATH] or http://..., with no user or fragment"
            )
        };
        let uri: Uri = url.parse().ok().filter(|_| !url.contains('#')).ok_or_else(unusable)?;
        let authority = uri.authority().filter(|authority| !authority.as_str().contains('@'));
        let (Some(scheme @ ("http" | "https")), Some(authority)) = (uri.scheme_str(), authority)
        else {
            return Err(unusable());
        };
        let is_encrypted = scheme == "https";
        let port = match authority.as_str() == authority.host() {
            true if is_encrypted => 443,
            true => 80,
            false => authority.port_u16().ok_or_else(unusable)?,
        };
        let query = uri.query().map_or_else(String::new, |query| format!("?{query}"));
        // A signature in the query covers the path as it was written.
        let path = if query.is_empty() { uri.path().trim_end_matches('/') } else { uri.path() };
        Ok(Self {
            is_encrypted,
            host: Host::new(authority.host(), resolver),
            port,
            authority: authority.as_str().to_owned(),
            path: path.to_owned(),
            query,
        })
    }

    pub(super) fn path(&self) -> &str {
        &self.path
    }

    pub(super) fn has_query(&self) -> bool {
        !self.query.is_empty()
    }

    /// Whether nobody between here and there can read or change what is sent.
    pub(super) fn is_private(&self) -> bool {
        self.is_encrypted || self.host.is_loopback()
    }

    /// Whether another URL is this one, or lies below it.
    pub(super) fn covers(&self, other: &Self) -> bool {
        let rest = other.path.strip_prefix(&self.path);
        (self.is_encrypted, &self.host, self.port) == (other.is_encrypted, &other.host, other.port)
            && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    pub(super) fn is_same_server(&self, other: &Self, resolver: Resolver) -> bool {
        self.port == other.port && self.host.canonical(resolver) == other.host.canonical(resolver)
    }

    /// The scheme, host and port.
    pub(super) fn origin(&self) -> String {
        format!("{}://{}", if self.is_encrypted { "https" } else { "http" }, self.authority)
    }

    /// The path and query of a request for this route.
    pub(super) fn target(&self, route: &str) -> String {
        format!("{}{route}{}", self.path, self.query)
    }

    /// Refuses a repeated node, and plain HTTP that leaves this machine. Each address comes with
    /// whether plain HTTP is allowed for it.
    pub(super) fn check_nodes(nodes: &[(&Self, bool)], resolver: Resolver) -> Result<()> {
        for (node, &(address, allows_plaintext)) in nodes.iter().enumerate() {
            ensure!(!address.has_query(), Invalid, "node {node}: its URL must not have a query");
            ensure!(
                address.is_private() || allows_plaintext,
                Invalid,
                [
                    format!(
                        "{address} is plain HTTP, and whoever reads every link learns the function"
                    ),
                    ": use https, or ",
                    Setting::AllowPlaintext.on(),
                ]
            );
            let is_same = |(earlier, _): &(&Self, _)| earlier.is_same_server(address, resolver);
            if let Some(first) = nodes[..node].iter().position(is_same) {
                return Err(repeated(address, [first, node]));
            }
        }
        Ok(())
    }
}

/// The error for a server that was given as two different nodes.
pub(super) fn repeated(server: impl fmt::Display, [one, other]: [usize; 2]) -> Error {
    let (first, second) = (one.min(other), one.max(other));
    error!(
        Invalid,
        "{server} is repeated, as nodes {first} and {second}: with two queries it could learn the \
         function, so give each node an address or port of its own"
    )
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin(), self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<Address> {
        Address::parse(url, Resolver::Native)
    }

    fn check_with(resolver: Resolver, urls: &[&str], allows_plaintext: bool) -> Result<()> {
        let addresses = urls.iter().map(|url| Address::parse(url, resolver));
        let addresses = addresses.collect::<Result<Vec<_>>>()?;
        let nodes: Vec<_> = addresses.iter().map(|address| (address, allows_plaintext)).collect();
        Address::check_nodes(&nodes, resolver)
    }

    fn check(urls: &[&str], allows_plaintext: bool) -> Result<()> {
        check_with(Resolver::Native, urls, allows_plaintext)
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
    fn a_browser_has_more_names_for_this_machine_and_trusts_fewer() {
        for host in ["[::1]", "[::]", "0.0.0.0", "a.localhost", "localhost."] {
            let pair = ["http://127.0.0.1:1", &format!("http://{host}:1")];
            let refusal = check_with(Resolver::Browser, &pair, true).unwrap_err();
            assert!(refusal.to_string().contains("repeated"), "{host}");
        }
        check(&["http://127.0.0.1:1", "http://[::1]:1", "http://localhost.:2"], false).unwrap();
        check_with(Resolver::Browser, &["http://localhost.:2"], false).unwrap_err();
    }

    #[test]
    fn a_query_is_sent_but_never_shown() {
        let address = parse("https://a.example/m/?signature=a@b").unwrap();
        assert_eq!(address.target(""), "/m/?signature=a@b");
        assert_eq!(address.to_string(), "https://a.example/m/");
        check(&["https://a.example/?a"], false).unwrap_err();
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
        let covers = |a: &str, b: &str| parse(a).unwrap().covers(&parse(b).unwrap());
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
            assert!(parse(url).is_err(), "{url}");
        }
    }
}
