//! How to reach one node.

use std::{fmt, str::FromStr, time::Duration};

use super::address::{Address, Resolver};
#[cfg(feature = "remote")]
use crate::session::protocol::tls::Trust;
use crate::{
    Error, Result,
    error::{Setting, ensure},
    session::protocol::Token,
};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

/// A node's URL, with the settings for reaching it. It parses from `https://HOST[:PORT][/PATH]`.
#[derive(Clone)]
#[must_use]
pub struct Endpoint {
    pub(crate) address: Address,
    /// Without it, the system's certificates are trusted.
    #[cfg(feature = "remote")]
    pub(crate) trust: Option<Trust>,
    /// The setting that gives `trust`, for advice. A profile's nodes have none, since that names the file.
    #[cfg_attr(not(feature = "remote"), allow(dead_code))]
    pub(crate) ca_setting: Option<Setting>,
    pub(super) token: Option<Token>,
    pub(crate) timeout: Duration,
    pub(super) allows_plaintext: bool,
}

impl FromStr for Endpoint {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self> {
        let endpoint = Self::of_manifest(url)?;
        ensure!(!endpoint.address.has_query(), Invalid, "a node's URL must not have a query");
        Ok(endpoint)
    }
}

impl Endpoint {
    /// The URL of a manifest. Unlike a node's, it may have a query, which no message will show.
    ///
    /// # Errors
    ///
    /// `Invalid` unless it is an `http` or `https` URL with no user and no fragment.
    pub fn of_manifest(url: &str) -> Result<Self> {
        Ok(Self {
            address: Address::parse(url, Resolver::CURRENT)?,
            #[cfg(feature = "remote")]
            trust: None,
            ca_setting: Some(Setting::Ca),
            token: None,
            timeout: DEFAULT_TIMEOUT,
            allows_plaintext: false,
        })
    }

    /// Sends this bearer token. Give each node its own, so that none sees another's.
    ///
    /// # Errors
    ///
    /// `Invalid` unless the token is one word of printable ASCII.
    pub fn token(self, token: &str) -> Result<Self> {
        Ok(Self { token: Some(Token::new(token)?), ..self })
    }

    /// Trusts the certificates in this PEM text, and not the system's.
    ///
    /// # Errors
    ///
    /// `Invalid` if the text holds no sound certificate.
    #[cfg(feature = "remote")]
    pub fn trust(self, pem: &[u8]) -> Result<Self> {
        Ok(Self { trust: Some(Trust::of_pem(pem)?), ..self })
    }

    /// Gives up on the node when it makes no progress for this long. Default: 60 seconds.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Allows plain HTTP beyond this machine. **Whoever can read the traffic to every node learns
    /// the function.**
    pub fn allow_plaintext(self) -> Self {
        Self { allows_plaintext: true, ..self }
    }

    /// Refuses to send a token over plain HTTP beyond this machine, unless that is allowed.
    #[cfg(feature = "http")]
    pub(crate) fn check_token_is_private(&self) -> Result<()> {
        ensure!(
            self.token.is_none() || self.address.is_private() || self.allows_plaintext,
            Invalid,
            [
                format!(
                    "{self} is plain HTTP, and whoever reads the link learns the token: use https, or "
                ),
                Setting::AllowPlaintext.on()
            ]
        );
        Ok(())
    }
}

impl fmt::Display for Endpoint {
    /// The URL, without any query.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Endpoint({})", self.address)
    }
}
