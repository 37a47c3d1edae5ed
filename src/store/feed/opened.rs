//! A feed on this machine, as the source of a request's answers.

use std::{path::Path, time::SystemTime};

use super::folder::{FeedFile, FeedFolder};
use crate::{
    Manifest, Result,
    error::{Context, error},
    manifest::layers::InFeed,
    release::{Document, GRACE, Release, Standing},
};

/// The release that was the feed's newest when it was opened.
struct OpenedRelease {
    feed: FeedFolder,
    document: Document,
}

/// One of a feed's stores, opened by its own path.
struct StoreAlone(FeedFolder);

impl InFeed for OpenedRelease {
    fn check(&self) -> Result<Option<u64>> {
        let Self { feed, document } = self;
        let mut standing = Standing::new(document.clone(), GRACE);
        let later = document.number + 1..=feed.latest().ok().flatten().unwrap_or_default();
        if !later.is_empty() {
            // A release that cannot be read has just been pruned.
            let numbers = feed.numbers()?.into_iter().filter(|number| later.contains(number));
            numbers
                .flat_map(|number| feed.document(number))
                .for_each(|own| standing.learn_of(&own));
        }
        Ok(standing.usable_at(SystemTime::now())?.newer)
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
        let document = self.document(self.latest()?.unwrap_or_default())?;
        let mut list = None;
        for record in &document.stores {
            let folder = self.store(record.id.0);
            let manifest = read(&folder)?;
            record.expect(&manifest).at(&folder)?;
            list = Some(manifest.stacked_on(list)?);
        }
        let release = document.at(SystemTime::now());
        // The caller may change its working folder before it asks.
        let feed = Self(std::path::absolute(&self.0).at(&self.0)?);
        Ok((
            release,
            list.expect("a release has a store").found_in(OpenedRelease { feed, document }),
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
