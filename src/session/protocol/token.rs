//! The bearer token that admits a client to a node.

use zeroize::Zeroizing;

use crate::{Result, error::ensure};

#[derive(Clone)]
pub(crate) struct Token(Zeroizing<String>);

impl Token {
    pub fn new(text: &str) -> Result<Self> {
        let token = text.trim_start_matches('\u{feff}').trim();
        ensure!(
            !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()),
            Invalid,
            "a token is one word of printable ASCII"
        );
        Ok(Self(token.to_owned().into()))
    }

    /// The value of an `Authorization` header.
    pub fn header(&self) -> Zeroizing<String> {
        ["Bearer ", &self.0].concat().into()
    }

    /// A node compares tokens by this hash, whose `==` takes constant time.
    #[cfg(feature = "http")]
    pub fn hash(&self) -> blake3::Hash {
        blake3::hash(self.0.as_bytes())
    }
}
