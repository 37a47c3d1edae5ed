//! How to reach one node.

use std::{fmt, str::FromStr, time::Duration};

use super::{Address, Trust};
use crate::{Error, Result, protocol::Token};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

/// A node's URL, with the settings for reaching it. It parses from `https://HOST[:PORT][/PATH]`.
#[derive(Clone)]
#[must_use]
pub struct Endpoint {
    pub(super) address: Address,
    /// Needed if the address is encrypted.
    pub(super) trust: Option<Trust>,
    pub(super) token: Option<Token>,
    pub(super) timeout: Duration,
    pub(super) allows_plaintext: bool,
}

impl FromStr for Endpoint {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self> {
        Ok(Self {
            address: url.parse()?,
            trust: None,
            token: None,
            timeout: DEFAULT_TIMEOUT,
            allows_plaintext: false,
        })
    }
}

impl Endpoint {
    /// Sends this bearer token. Give each node its own, so that none sees another's.
    pub fn token(self, token: &str) -> Result<Self> {
        Ok(Self { token: Some(Token::new(token)?), ..self })
    }

    /// Trusts the certificates in this PEM text, and not the system's.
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
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Endpoint({})", self.address)
    }
}
