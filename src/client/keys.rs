//! The keys of a look-up, each of which gets a verdict of its own.

use std::{fmt, sync::Arc};

use zeroize::Zeroizing;

use super::function::not_keyed;
use crate::{
    Error, ErrorKind, Function, Manifest, Result,
    error::{ErrorExt, Message, ensure},
    manifest::Pages,
};

/// Takes a key, and what is wrong with it if it is not found.
pub(crate) type AddKey<'a> = &'a mut dyn FnMut(&[u8], Option<Message>);

/// Some keys. Which they are may depend on the store's kind, as it does for the lines of a file.
pub(crate) trait KeySource: Send + Sync {
    fn read(&self, pages: &Pages, add: AddKey) -> Result<()>;
}

impl KeySource for Zeroizing<Vec<Vec<u8>>> {
    fn read(&self, _: &Pages, add: AddKey) -> Result<()> {
        self.iter().for_each(|key| add(key, None));
        Ok(())
    }
}

/// Keys to look up, of which each is found, absent or [invalid](crate::Entry::error).
///
/// A look-up also takes any iterator of keys. It then fails as a whole if one of them is invalid, so that a
/// caller who looks only at the rows cannot take that key for absent.
///
/// ```
/// use vsum::{Client, Code, Field, Keyed, Store, keyed::{KeyKind, Keys}};
///
/// # let folder = tempfile::tempdir()?;
/// let list = Keyed::set(["bad.example"]).kind(KeyKind::Domain);
/// let store = Store::encode(list, folder.path(), &Code::reed_solomon(Field::GF256, 3, 2)?)?;
///
/// let links = Keys::new(["https://bad.example/", "http://192.0.2.1/", "good.example"]);
/// let entries = store.lookup(&Client::new(store.manifest()), links)?.result;
/// let found: Vec<_> = entries.iter().map(|entry| entry.found()).collect();
/// assert_eq!(found, [Some(true), None, Some(false)]);
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Keys {
    sources: Vec<Arc<dyn KeySource>>,
    /// Whether one invalid key fails them all.
    is_strict: bool,
}

/// The keys for one store.
pub(crate) struct Asked {
    pub keys: Zeroizing<Vec<Vec<u8>>>,
    /// The indices of the keys that are invalid unless they are found, each with the cause.
    pub faults: Vec<(usize, Message)>,
    is_strict: bool,
}

impl Asked {
    /// Fails if one invalid key fails them all, and there is one.
    pub fn check(&self, pages: &Pages) -> Result<()> {
        if !self.is_strict {
            return Ok(());
        }
        ensure!(!self.keys.is_empty(), Invalid, "there are no keys to look up");
        pages.check_keys(&self.keys)
    }

    /// With no keys a dummy is sent, so that the nodes do not see a visit with no query.
    pub fn count_to_send(&self) -> usize {
        self.keys.len().max(1)
    }
}

impl Keys {
    /// These keys. There may be none.
    pub fn new(keys: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        let keys: Vec<_> = keys.into_iter().map(|key| key.as_ref().to_vec()).collect();
        Self { sources: vec![Arc::new(Zeroizing::new(keys))], is_strict: false }
    }

    #[cfg(feature = "store")]
    pub(crate) fn with(mut self, source: Arc<dyn KeySource>) -> Self {
        self.sources.push(source);
        self
    }

    /// Like [`Function::keys`], but [`Decoder::entries`](crate::Decoder::entries) gives each key its verdict.
    ///
    /// # Errors
    ///
    /// `Invalid` if the store is not keyed or no key is valid. Also if a valid key in a file looks like a
    /// mistake, since the request's secret could not keep that.
    pub fn function(&self, manifest: &Manifest) -> Result<Function> {
        let (pages, _) = manifest.pages().ok_or_else(not_keyed)?;
        let asked = self.for_store(pages)?;
        asked.check(pages)?;
        let Asked { keys, faults, .. } = asked;
        let is_valid = |key: &Vec<u8>| pages.point(key).is_ok();
        let has_valid = keys.iter().any(is_valid);
        if let Some((_, cause)) = faults.iter().find(|(key, _)| !has_valid || is_valid(&keys[*key]))
        {
            return Err(Error::new(ErrorKind::Invalid, cause));
        }
        if !has_valid {
            pages.check_keys(&keys)?;
        }
        Ok(Function::any_keys(&keys))
    }

    pub(crate) fn for_store(&self, pages: &Pages) -> Result<Asked> {
        let mut asked =
            Asked { keys: Vec::new().into(), faults: Vec::new(), is_strict: self.is_strict };
        for source in &self.sources {
            source.read(pages, &mut |key, fault| {
                asked.faults.extend(fault.map(|cause| (asked.keys.len(), cause)));
                asked.keys.push(key.to_vec());
            })?;
        }
        Ok(asked)
    }
}

impl<I: IntoIterator<Item: AsRef<[u8]>>> From<I> for Keys {
    fn from(keys: I) -> Self {
        Self { is_strict: true, ..Self::new(keys) }
    }
}

impl fmt::Debug for Keys {
    /// Shows nothing, since the keys are the secret.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}
