//! Deletes what no node needs from a feed.

use std::{
    collections::HashSet,
    time::{Duration, SystemTime},
};

use super::folder::FeedFolder;
use crate::feed::{Document, is_checkpoint};

/// Once a release has been superseded for this long, no node is still catching up with it.
const CATCHING_UP: Duration = Duration::from_secs(3600);

/// Deletes all but the last two releases, the checkpoints that nodes may be catching up with, and their
/// stores. If the newest release cannot be read, it deletes nothing.
pub(super) fn prune(folder: &FeedFolder) {
    let (Ok(latest), Ok(numbers)) = (folder.latest(), folder.numbers()) else { return };
    let (latest, now) = (latest.unwrap_or(0), SystemTime::now());
    let previous = numbers.iter().copied().rfind(|&number| number < latest).unwrap_or(0);
    let (mut stores, mut is_recent) = (HashSet::new(), true);
    for number in numbers.into_iter().rev() {
        let document =
            folder.read_release(number).and_then(|signed| <Document>::parse(&signed.json));
        match document {
            Ok(document) if number >= previous || is_recent && is_checkpoint(number, latest) => {
                stores.extend(document.stores.iter().map(|store| store.id.0));
                is_recent &= document.at(now).age < CATCHING_UP;
            }
            Err(_) if number == latest => return,
            Err(_) if number > latest => {}
            _ => folder.remove_release(number),
        }
    }
    folder.remove_stores_but(&stores);
}
