//! A store on disk: a folder with a manifest and a shard for each node.

mod encode;
pub(crate) mod gather;
mod inspect;
mod placement;
mod rebuild;
mod repair;
mod restore;
mod staging;
mod survey;
mod writer;

use std::{
    fs,
    ops::Range,
    path::{Path, PathBuf},
};

use crate::{
    Manifest, Result, Shape,
    error::{Context, error},
    node::{file::open_regular, format},
};
pub(crate) use encode::{Encoder, Source};
pub(crate) use inspect::verify_shard;
pub(crate) use repair::repair;
pub(crate) use restore::Restorer;
pub(crate) use staging::{Staging, parent};
pub(crate) use survey::{Problem, Survey};

pub(crate) const MANIFEST: &str = "manifest.json";
/// In the name of everything that is still being written.
const PARTIAL: &str = ".vsum-partial";

pub(crate) fn shard_path(store: &Path, node: usize) -> PathBuf {
    store.join(format!("shard-{node}"))
}

/// The node whose shard a file's name says that it is.
fn named_node(name: &str) -> Option<usize> {
    let digits = name.strip_prefix("shard-")?;
    digits.parse().ok().filter(|node: &usize| node.to_string() == digits)
}

/// Reads the manifest of a store, which is given as its folder or as that file.
pub(crate) fn read_manifest(store: &Path) -> Result<Manifest> {
    let path = if store.is_dir() { store.join(MANIFEST) } else { store.to_owned() };
    if store.is_dir() && !path.exists() {
        let store = store.display();
        return Err(error!(
            Io,
            "{store} has no {MANIFEST}: if it is a store, `vsum repair` recovers it"
        ));
    }
    let length = open_regular(&path).and_then(|file| Ok(file.metadata()?.len())).at(&path)?;
    crate::error::ensure!(
        length <= format::MAX_MANIFEST_BYTES,
        Limit,
        "{} is too large for a manifest",
        path.display()
    );
    Manifest::from_json(&fs::read(&path).at(&path)?).at(&path)
}

/// Cuts a shard's data into the pieces in which it is written and read.
///
/// Pieces end on multiples of their size in the file, and are large, because the page cache then
/// holds them in huge pages, which map several times faster.
fn pieces(shape: Shape, nodes: usize) -> impl Iterator<Item = Range<usize>> {
    let size = 1 << ((64 << 20) / nodes).min(8 << 20).ilog2();
    let data = format::data(shape);
    let starts = (data.start / size * size..data.end).step_by(size);
    starts.map(move |start| {
        start.max(data.start) - data.start..(start + size).min(data.end) - data.start
    })
}

/// The part of one message's stripe that lies in a piece.
struct Segment {
    message: usize,
    /// Where it starts in the stripe.
    offset: usize,
    /// Where it lies in the piece.
    within: Range<usize>,
    ends_message: bool,
}

fn segments(shape: Shape, piece: Range<usize>) -> impl Iterator<Item = Segment> {
    let stripe = shape.stripe_bytes();
    (piece.start / stripe..piece.end.div_ceil(stripe)).map(move |message| {
        let (start, end) =
            (piece.start.max(message * stripe), piece.end.min((message + 1) * stripe));
        Segment {
            message,
            offset: start - message * stripe,
            within: start - piece.start..end - piece.start,
            ends_message: end == (message + 1) * stripe,
        }
    })
}
