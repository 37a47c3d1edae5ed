//! A store on disk: a folder with a manifest and a shard for each node.

mod access;
mod encode;
mod exclude;
pub(crate) mod feed;
mod fetch;
mod file_map;
mod fileset;
mod find;
mod folder;
mod gather;
mod handle;
pub(crate) mod holdings;
mod input;
mod inspect;
pub(crate) mod keyed;
mod lookup;
mod output;
mod piece;
mod rebuild;
mod repair;
mod replace;
mod request;
mod restore;
mod staging;
mod survey;
mod verbs;
mod verified;
mod widths;
mod writer;

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use vsum_engine::unstable::files::{MAX_MANIFEST_BYTES, open_regular, read_header};

#[cfg(feature = "http")]
pub(crate) use self::inspect::{check_shard, read_manifest_copy};
use self::{
    encode::Source,
    feed::FeedFolder,
    fileset::{FileSet, SECRET},
    folder::parent,
    handle::Handle,
    keyed::{Changes, Keyed},
    staging::Staging,
    survey::Survey,
};
pub use self::{
    input::{Files, Input},
    output::Output,
    survey::Problem,
    verbs::Store,
    verified::Verified,
};
use crate::{
    Manifest, Result,
    error::{Context, ErrorExt, Operation, Setting, ensure, error},
    feed::Release,
};

const MANIFEST: &str = "manifest.json";
/// Part of the name of each file or folder that is still being written.
const PARTIAL: &str = ".vsum-partial";

fn shard_path(store: &Path, node: usize) -> PathBuf {
    store.join(format!("shard-{node}"))
}

/// The node in a shard's file name, such as 2 for `shard-2`.
fn named_node(name: &str) -> Option<usize> {
    let digits = name.strip_prefix("shard-")?;
    digits.parse().ok().filter(|node: &usize| node.to_string() == digits)
}

impl Manifest {
    /// Reads the manifest of a store, which is given as its folder or as that file. For a [feed](crate::feed),
    /// it is that of the newest release.
    ///
    /// # Errors
    ///
    /// - [`Io`] if the file is missing or cannot be read.
    /// - [`Invalid`] if the path is a URL or is not a regular file.
    /// - [`Limit`] if the file is too large for a manifest.
    /// - Any error of [`Manifest::from_json`].
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn open(store: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::open_with_release(store)?.0)
    }

    /// Like [`Manifest::open`], and for a feed it says which release that is.
    ///
    /// # Errors
    ///
    /// As for [`Manifest::open`].
    pub fn open_with_release(store: impl AsRef<Path>) -> Result<(Self, Option<Release>)> {
        let Some(feed) = FeedFolder::at(store.as_ref()) else {
            let manifest = read_manifest(store.as_ref())?;
            return Ok((FeedFolder::mark_if_inside(manifest, store.as_ref()), None));
        };
        feed.open(read_manifest).map(|(release, manifest)| (manifest, Some(release)))
    }

    /// Reads the copy of the manifest that a shard file has, and none of its data.
    ///
    /// # Errors
    ///
    /// - [`Io`] if the file cannot be read, and [`Invalid`] if it is not a regular file.
    /// - [`Malformed`], [`Mismatch`] or [`Version`] if it is not a sound shard of a known version, or
    ///   its copy of the manifest is damaged.
    /// - Any error of [`Manifest::from_json`].
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Malformed`]: crate::ErrorKind::Malformed
    /// [`Mismatch`]: crate::ErrorKind::Mismatch
    /// [`Version`]: crate::ErrorKind::Version
    pub fn of_shard(shard: impl AsRef<Path>) -> Result<Self> {
        let read = |path| {
            let file = open_regular(path)?;
            let header = read_header(&file)?;
            inspect::parse_manifest_copy(inspect::read_manifest_copy(file.into(), header, 0))
        };
        Ok(FeedFolder::mark_if_inside(read(shard.as_ref()).at(shard.as_ref())?, shard.as_ref()))
    }
}

fn read_manifest(store: &Path) -> Result<Manifest> {
    ensure!(
        store.exists() || !(store.starts_with("http://") || store.starts_with("https://")),
        Invalid,
        [
            "only get, sum and lookup take a URL, with ",
            Setting::Node,
            format!(": download {} and give that file", store.display())
        ]
    );
    ensure!(
        store.is_dir() || store.extension().is_none_or(|extension| extension != "toml"),
        Invalid,
        "{} is a profile, and this needs a store or its manifest",
        store.display()
    );
    let mut path = if store.is_dir() { store.join(MANIFEST) } else { store.to_owned() };
    if path.ends_with(MANIFEST) {
        replace::try_finish(parent(&path));
        path = replace::locate(&path);
    }
    if store.is_dir() && !path.exists() {
        let store = store.display();
        return Err(error!(
            Io,
            [
                format!("{store} has no {MANIFEST}: if it is a store, "),
                Operation::Repair,
                " recovers it"
            ]
        )
        .caused_by(io::Error::from(io::ErrorKind::NotFound)));
    }
    let length = open_regular(&path).and_then(|file| Ok(file.metadata()?.len())).at(&path)?;
    ensure!(length <= MAX_MANIFEST_BYTES, Limit, "{} is too large for a manifest", path.display());
    Manifest::from_json(&fs::read(&path).at(&path)?).at(&path)
}
