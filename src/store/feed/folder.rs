//! Where a feed keeps its files. A node that follows a feed keeps its copies in the same places.
//!
//! Only `latest` ever changes, and it is written last. So a release appears whole or not at all, and a web
//! server may cache every other file for ever.

use std::{
    collections::HashSet,
    fmt,
    fs::{self, File},
    io::{Read, Write},
    path::{Path, PathBuf},
};

use hex::FromHex;
use vsum_engine::unstable::{bulk::Cancelling, files::open_regular};

use crate::{
    Engine, Result,
    error::{Context, ensure, error},
    feed::{MAX_RELEASE_BYTES, Signed},
    manifest::json::HexBytes,
    store::{
        PARTIAL,
        folder::{lock, names_in, parent, sync_folder},
        named_node,
    },
};

const RELEASES: &str = "releases";
const STORES: &str = "stores";
/// A store is written under this name, and gets its own once it is whole.
const INCOMING: &str = ".incoming";
/// Until a folder has a signed release, this empty file shows that what is in its subfolders is vsum's.
const CLAIM: &str = ".vsum-feed";
pub(crate) const MAX_LATEST_BYTES: u64 = 32;

/// One of a feed's files. `Display` gives its path below the feed's folder or URL.
#[derive(Clone, Copy)]
pub(crate) enum FeedFile {
    /// The number of the newest release.
    Latest,
    Release(u64),
    Signature(u64),
    #[cfg_attr(not(feature = "http"), expect(dead_code))]
    Shard([u8; 16], usize),
}

impl fmt::Display for FeedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Latest => f.write_str("latest"),
            Self::Release(number) => write!(f, "{RELEASES}/{number}.json"),
            Self::Signature(number) => write!(f, "{RELEASES}/{number}.json.minisig"),
            Self::Shard(store, node) => write!(f, "{STORES}/{}/shard-{node}", hex::encode(store)),
        }
    }
}

pub(crate) fn parse_latest(bytes: &[u8]) -> Result<u64> {
    let number = str::from_utf8(bytes).ok().and_then(|text| text.trim().parse().ok());
    number.ok_or_else(|| error!(Malformed, "this is not the number of a release"))
}

pub(crate) fn read_at_most(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open_regular(path)?.take(limit + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= limit, Limit, "it is past the limit of {limit} bytes");
    Ok(bytes)
}

pub(crate) fn hash_file(path: &Path, engine: &Engine) -> Result<HexBytes<32>> {
    let mut hasher = blake3::Hasher::new();
    hasher.update_reader(Cancelling::new(engine, open_regular(path)?))?;
    Ok(HexBytes(hasher.finalize().into()))
}

#[derive(Debug, Clone)]
pub(crate) struct FeedFolder(pub PathBuf);

impl FeedFolder {
    /// The folder at this path, if it is a feed that has a release.
    pub fn at(path: &Path) -> Option<Self> {
        let feed = Self(path.to_owned());
        (feed.path(FeedFile::Latest).is_file() && feed.has_releases()).then_some(feed)
    }

    /// Whether it is a feed, or the folder of a node that follows one.
    pub fn has_releases(&self) -> bool {
        self.0.join(RELEASES).is_dir() && self.stores().is_dir()
    }

    pub fn path(&self, file: FeedFile) -> PathBuf {
        self.0.join(file.to_string())
    }

    pub fn stores(&self) -> PathBuf {
        self.0.join(STORES)
    }

    pub fn store(&self, id: [u8; 16]) -> PathBuf {
        self.stores().join(hex::encode(id))
    }

    pub fn incoming(&self) -> PathBuf {
        self.stores().join(INCOMING)
    }

    /// Makes the folders that are missing, and keeps other writers out until the handle is dropped. It refuses
    /// a folder in which pruning could delete someone else's files.
    pub fn lock(&self) -> Result<File> {
        fs::create_dir_all(&self.0).at(&self.0)?;
        let lock = lock(&self.0)?;
        if self.highest_signed().is_none() && !self.0.join(CLAIM).exists() {
            for folder in self.subfolders() {
                ensure!(
                    names_in(&folder).unwrap_or_default().is_empty(),
                    Invalid,
                    "{} is not empty, and there is no signed release: empty it, or choose another folder",
                    folder.display()
                );
            }
        }
        self.prepare().map(|()| lock)
    }

    /// Makes the folders that are missing.
    pub fn prepare(&self) -> Result<()> {
        self.subfolders().iter().try_for_each(|folder| fs::create_dir_all(folder).at(folder))?;
        if self.highest_signed().is_none() {
            File::create(self.0.join(CLAIM)).at(&self.0)?;
        }
        Ok(())
    }

    fn subfolders(&self) -> [PathBuf; 2] {
        [self.0.join(RELEASES), self.stores()]
    }

    /// Removes what [`FeedFolder::lock`] made, if nothing has been added to it.
    pub fn remove_if_empty(&self, with_top: bool) {
        if self.subfolders().iter().all(|folder| fs::remove_dir(folder).is_ok()) {
            let _ = fs::remove_file(self.0.join(CLAIM));
            let _ = with_top.then(|| fs::remove_dir(&self.0));
        }
    }

    /// The highest release that has both of its files here.
    pub fn highest_signed(&self) -> Option<u64> {
        self.numbers().ok()?.into_iter().rfind(|&number| self.has_release(number))
    }

    pub fn has_release(&self, number: u64) -> bool {
        [FeedFile::Release(number), FeedFile::Signature(number)]
            .iter()
            .all(|&file| self.path(file).exists())
    }

    pub fn latest(&self) -> Result<Option<u64>> {
        let path = self.path(FeedFile::Latest);
        let read = || parse_latest(&read_at_most(&path, MAX_LATEST_BYTES)?).at(&path);
        path.symlink_metadata().is_ok().then(read).transpose()
    }

    pub fn set_latest(&self, number: u64) -> Result<()> {
        self.write(FeedFile::Latest, format!("{number}\n").as_bytes())
    }

    /// The numbers of the releases that have a file here, in order.
    pub fn numbers(&self) -> Result<Vec<u64>> {
        let number =
            |name: &str| name.trim_end_matches(".minisig").strip_suffix(".json")?.parse().ok();
        let names = names_in(&self.0.join(RELEASES))?;
        let mut numbers: Vec<_> = names.iter().filter_map(|name| number(name.to_str()?)).collect();
        numbers.sort_unstable();
        numbers.dedup();
        Ok(numbers)
    }

    pub fn read_release(&self, number: u64) -> Result<Signed> {
        let read = |file| read_at_most(&self.path(file), MAX_RELEASE_BYTES).at(&self.path(file));
        Ok(Signed {
            json: read(FeedFile::Release(number))?,
            signature: read(FeedFile::Signature(number))?,
        })
    }

    pub fn write_release(&self, number: u64, signed: &Signed) -> Result<()> {
        self.write(FeedFile::Release(number), &signed.json)?;
        self.write(FeedFile::Signature(number), &signed.signature)?;
        let _ = fs::remove_file(self.0.join(CLAIM));
        Ok(())
    }

    /// What cannot be removed is tried again at the next pruning.
    pub fn remove_release(&self, number: u64) {
        for file in [FeedFile::Signature(number), FeedFile::Release(number)] {
            let _ = fs::remove_file(self.path(file));
        }
    }

    /// Removes every store but these, and whatever a killed writer left. Other names are left alone.
    pub fn remove_stores_but(&self, kept: &HashSet<[u8; 16]>) {
        for name in names_in(&self.stores()).unwrap_or_default() {
            let text = name.to_string_lossy();
            let is_unused = <[u8; 16]>::from_hex(&*text).is_ok_and(|id| !kept.contains(&id));
            if is_unused || text.starts_with('.') && text.contains(INCOMING) {
                let path = self.stores().join(&name);
                let _ = fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path));
            }
        }
    }

    /// The nodes whose shards of a store are here.
    pub fn nodes_held(&self, id: [u8; 16]) -> Vec<usize> {
        let names = names_in(&self.store(id)).unwrap_or_default();
        names.iter().filter_map(|name| named_node(name.to_str()?)).collect()
    }

    /// Gives the store that has just been written its name.
    pub fn accept_incoming(&self, id: [u8; 16]) -> Result<()> {
        fs::rename(self.incoming(), self.store(id)).at(&self.store(id))?;
        sync_folder(&self.stores())
    }

    /// The file appears whole or not at all. Unlike a result, it is for a web server to read, so it gets
    /// the usual mode.
    fn write(&self, file: FeedFile, bytes: &[u8]) -> Result<()> {
        let path = self.path(file);
        let partial = parent(&path).join(PARTIAL);
        let write = || {
            let mut file = File::create(&partial)?;
            file.write_all(bytes)?;
            file.sync_all()?;
            fs::rename(&partial, &path)
        };
        write().inspect_err(|_| _ = fs::remove_file(&partial)).at(&path)?;
        sync_folder(parent(&path))
    }
}
