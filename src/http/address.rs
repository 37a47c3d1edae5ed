//! Where a node is, and which sets of addresses would give the function away.

use std::{collections::HashMap, fmt, net::IpAddr, str::FromStr};

use axum::http::Uri;

use crate::{
    Error, Result,
    error::{ensure, error},
};

#[derive(Debug, Clone)]
pub(crate) struct Address {
    /// The URL with no slash at its end.
    base: String,
    encrypted: bool,
    /// In one spelling.
    host: String,
    port: u16,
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
        let (scheme @ ("http" | "https"), Some(host)) =
            (uri.scheme_str().unwrap_or_default(), uri.host())
        else {
            return Err(unusable());
        };
        let has_port =
            uri.authority().is_some_and(|authority| authority.as_str().len() > host.len());
        let host = host.trim_matches(['[', ']', '.']).to_ascii_lowercase();
        let host =
            host.parse::<IpAddr>().map_or(host, |address| address.to_canonical().to_string());
        let encrypted = scheme == "https";
        let port = uri
            .port_u16()
            .or((!has_port).then_some(if encrypted { 443 } else { 80 }))
            .ok_or_else(unusable)?;
        Ok(Self { base: url.trim_end_matches('/').to_owned(), encrypted, host, port })
    }
}

impl Address {
    pub(super) fn url(&self, route: &str) -> String {
        format!("{}{route}", self.base)
    }

    /// Refuses a repeated node, and plain HTTP that leaves this machine.
    pub fn check_all(addresses: &[Self], allow_plaintext: bool) -> Result<()> {
        let mut seen = HashMap::new();
        for (node, address) in addresses.iter().enumerate() {
            let is_loopback = address.host == "localhost"
                || address.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
            ensure!(
                address.encrypted || is_loopback || allow_plaintext,
                Invalid,
                "{address} is plain HTTP, and whoever reads every link learns the function: use https, or --allow-plaintext"
            );
            let host = if address.host == "localhost" { "127.0.0.1" } else { &address.host };
            if let Some(first) = seen.insert((host, address.port), node) {
                return Err(error!(
                    Invalid,
                    "{address} is repeated, as nodes {first} and {node}: with two queries it could learn the function"
                ));
            }
        }
        Ok(())
    }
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
        Address::check_all(
            &urls.iter().map(|url| url.parse()).collect::<Result<Vec<_>>>()?,
            allow_plaintext,
        )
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
        ] {
            assert!(
                check(&[outside], false).unwrap_err().to_string().contains("--allow-plaintext")
            );
            check(&[outside], true).unwrap();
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
