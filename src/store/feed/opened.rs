//! A feed on this machine, as the source of a request's answers.

use std::{
    path::Path,
    sync::{Mutex, PoisonError},
    time::SystemTime,
};

use super::folder::{FeedFile, FeedFolder};
use crate::{
    Manifest, Result,
    error::{Context, error},
    feed::{Document, GRACE, Release, Standing},
    manifest::layers::InFeed,
};

/// The release that was the feed's newest when it was opened.
struct OpenedRelease {
    feed: FeedFolder,
    seen: Mutex<Seen>,
}

/// What has been seen in the feed's folder. It is remembered, since later releases prune the folder.
struct Seen {
    standing: Standing,
    /// When the release was last seen to have the feed's newest data.
    current_at: SystemTime,
}

/// One of a feed's stores, opened by its own path.
struct StoreAlone(FeedFolder);

impl OpenedRelease {
    fn new(feed: FeedFolder, document: Document, now: SystemTime) -> Self {
        let seen = Seen { standing: Standing::new(document, GRACE), current_at: now };
        Self { feed, seen: seen.into() }
    }

    fn check_at(&self, now: SystemTime) -> Result<Option<u64>> {
        let Seen { standing, current_at } =
            &mut *self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        let mut known = standing.newer.unwrap_or(standing.document.number);
        let latest = self.feed.latest().ok().flatten();
        let unseen = known + 1..=latest.unwrap_or_default();
        let numbers = if unseen.is_empty() { Vec::new() } else { self.feed.numbers()? };
        let numbers = numbers.into_iter().filter(|number| unseen.contains(number));
        // A release that cannot be read has just been pruned.
        for later in numbers.flat_map(|number| self.feed.document(number)) {
            let was_current = !standing.is_superseded_by(known);
            standing.learn_of(&later);
            // A release in the gap may have superseded this one, at any time since it was last current.
            if was_current && later.number > known + 1 {
                standing.date_back_to(*current_at);
            }
            known = later.number;
        }
        if latest == Some(known) && !standing.is_superseded_by(known) {
            *current_at = now;
        }
        Ok(standing.usable_at(now)?.newer)
    }
}

impl InFeed for OpenedRelease {
    fn check(&self) -> Result<Option<u64>> {
        self.check_at(SystemTime::now())
    }
}

impl InFeed for StoreAlone {
    fn check(&self) -> Result<Option<u64>> {
        Err(error!(
            Invalid,
            "the store is a part of the feed {}, and by itself it may lack layers of changes or be out of date: \
             give the list's profile, or the feed's folder",
            self.0.0.display()
        ))
    }
}

impl FeedFolder {
    /// The newest release, and the manifest of its highest store. No signature is checked: like any store
    /// on this machine, the folder is trusted.
    pub fn open(&self, read: fn(&Path) -> Result<Manifest>) -> Result<(Release, Manifest)> {
        let now = SystemTime::now();
        let document = self.document(self.latest()?.unwrap_or_default())?;
        let mut list = None;
        for record in &document.stores {
            let folder = self.store(record.id.0);
            let manifest = read(&folder)?;
            record.expect(&manifest).at(&folder)?;
            list = Some(manifest.stacked_on(list)?);
        }
        let release = document.at(now);
        // The caller may change its working folder before it asks.
        let feed = Self(std::path::absolute(&self.0).at(&self.0)?);
        Ok((
            release,
            list.expect("a release has a store").found_in(OpenedRelease::new(feed, document, now)),
        ))
    }

    fn document(&self, number: u64) -> Result<Document> {
        Document::parse(&self.read_release(number)?.json).at(&self.path(FeedFile::Release(number)))
    }

    /// Keeps a manifest from answering, if it was read from a store's folder in a feed or from a file in one.
    pub fn mark_if_inside(manifest: Manifest, path: &Path) -> Manifest {
        match Self::around(path) {
            Some(feed) => manifest.found_in(StoreAlone(feed)),
            None => manifest,
        }
    }

    /// The name of the list whose stores this path lies among, if any.
    #[cfg(feature = "http")]
    pub fn list_around(path: &Path) -> Option<String> {
        let feed = Self::around(path)?;
        Some(feed.document(feed.highest_signed()?).ok()?.name)
    }

    /// The feed, or following node's folder, whose stores hold this path.
    fn around(path: &Path) -> Option<Self> {
        let path = path.canonicalize().ok()?;
        let mut feeds = path.ancestors().skip(1).take(3).map(|top| Self(top.to_owned()));
        feeds.find(|feed| path.starts_with(feed.stores()) && feed.highest_signed().is_some())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{
        Engine, ErrorKind, Keyed,
        feed::{Publication, SigningKey},
    };

    #[test]
    fn pruning_the_release_that_superseded_an_open_one_does_not_restart_its_grace() {
        let folder = tempfile::tempdir().unwrap();
        let (feed, key) = (FeedFolder(folder.path().join("feed")), folder.path().join("key"));
        SigningKey::create(&key, None).unwrap();
        let key = SigningKey::open(&key, || unreachable!("it has no password")).unwrap();
        let publish = |keys: u8| {
            let list = Keyed::set((0..keys).map(|key| [b'a' + key]));
            Publication::dump(list)
                .name("list")
                .publish(&feed.0, &key, &Engine::default())
                .unwrap();
        };
        publish(1);
        let (first, now) = (feed.document(1).unwrap(), SystemTime::now());
        let opened_at = |time| OpenedRelease::new(FeedFolder(feed.0.clone()), first.clone(), time);
        let long_ago = now - GRACE - Duration::from_secs(60);
        let [idle, watchful, recent] = [long_ago, long_ago, now].map(opened_at);
        publish(2);
        assert_eq!(watchful.check_at(now).unwrap(), Some(2));
        (3..=4).for_each(publish);
        assert!(feed.document(2).is_err());

        // Release 2 may be an hour old, for all that `idle` can tell.
        assert_eq!(idle.check_at(now).unwrap_err().kind(), ErrorKind::Stale);
        assert_eq!([&watchful, &recent].map(|own| own.check_at(now).unwrap()), [Some(4); 2]);
        assert_eq!(watchful.check_at(now + 2 * GRACE).unwrap_err().kind(), ErrorKind::Stale);
    }
}
