//! Which feed a node follows, and whose it must be.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    time::Duration,
};

use super::feed::Feed;
use crate::{
    Endpoint, Result,
    error::{Context, Setting, ensure},
    feed::PublicKey,
};

/// A file of public keys is cut off here.
const MAX_KEY_FILE_BYTES: u64 = 64 << 10;

/// A [feed](crate::feed) for a server to [follow](crate::Server::following).
///
/// ```no_run
/// use vsum::{Server, server::Follow};
///
/// let feed = Follow::url("https://feeds.example/blocked".parse()?, 0).publisher_file("key.pub");
/// let node = Server::following("shards", feed).start(std::net::TcpListener::bind("127.0.0.1:7400")?)?;
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Follow {
    pub(super) feed: Feed,
    pub(super) shard: usize,
    pub(super) poll: Duration,
    keys: Vec<PublicKey>,
    key_files: Vec<PathBuf>,
}

impl Follow {
    /// The feed at this URL, for the node with this shard. Plain HTTP will do, since all that comes is checked.
    /// But a token goes over it only on this machine, unless the endpoint [allows](Endpoint::allow_plaintext) that.
    pub fn url(mut feed: Endpoint, shard: usize) -> Self {
        feed.ca_setting = Some(Setting::FeedCa);
        Self::new(Feed::Url(feed), shard)
    }

    /// The feed in this folder, for the node with this shard.
    pub fn folder(feed: impl AsRef<Path>, shard: usize) -> Self {
        Self::new(Feed::Folder(feed.as_ref().to_owned()), shard)
    }

    fn new(feed: Feed, shard: usize) -> Self {
        Self { feed, shard, poll: Duration::from_secs(60), keys: Vec::new(), key_files: Vec::new() }
    }

    /// Takes releases that this key has signed. Give each of the publisher's keys.
    pub fn publisher(mut self, key: PublicKey) -> Self {
        self.keys.push(key);
        self
    }

    /// Takes releases that a key in this file has signed. The file is read again at each poll, so a new key can
    /// be appended to it.
    pub fn publisher_file(mut self, path: impl AsRef<Path>) -> Self {
        self.key_files.push(path.as_ref().to_owned());
        self
    }

    /// How often to ask the feed for news, from every 10 ms to once a week. Default: every minute.
    pub fn poll(self, interval: Duration) -> Self {
        let poll = interval.clamp(Duration::from_millis(10), Duration::from_secs(7 * 86_400));
        Self { poll, ..self }
    }

    /// Whether the keys can be read again, which they cannot from a pipe.
    pub(super) fn can_reread_keys(&self) -> bool {
        self.key_files.iter().all(|path| path.is_file())
    }

    pub(super) fn read_keys(&self) -> Result<Vec<PublicKey>> {
        let mut keys = self.keys.clone();
        for path in &self.key_files {
            let mut bytes = Vec::new();
            let file = File::open(path).at(path)?;
            file.take(MAX_KEY_FILE_BYTES).read_to_end(&mut bytes).at(path)?;
            keys.extend(PublicKey::parse_all(&String::from_utf8_lossy(&bytes)).at(path)?);
        }
        ensure!(
            !keys.is_empty(),
            Invalid,
            ["a node that follows a feed needs ", Setting::Publisher]
        );
        Ok(keys)
    }
}
