//! The entries in a page.
//!
//! A *chunk* is its length plus one, in LEB128, and then its bytes. An entry is a chunk for its key, a
//! chunk for each row, and a zero byte. A page is entries, and then zeros.

use crate::{
    Result,
    error::{ensure, error},
};

/// Follows an entry's last row.
const END: u8 = 0;

/// A whole entry, which has been checked.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub key: &'a [u8],
    /// The key and the rows, as they lie in a page.
    pub bytes: &'a [u8],
}

impl<'a> Entry<'a> {
    /// Takes the entry at the front of `rest`, unless only padding is left.
    pub fn take(rest: &mut &'a [u8]) -> Result<Option<Self>> {
        let start = *rest;
        if start.first().is_none_or(|&byte| byte == END) {
            ensure!(start.iter().all(|&byte| byte == 0), Malformed, "a page has stray bytes");
            return Ok(None);
        }
        let key = take_chunk(rest)?.ok_or_else(|| error!(Malformed, "an entry has no key"))?;
        while take_chunk(rest)?.is_some() {}
        Ok(Some(Self { key, bytes: &start[..start.len() - rest.len()] }))
    }

    pub fn rows(self) -> impl Iterator<Item = &'a [u8]> {
        chunks(self.bytes).skip(1)
    }
}

/// The key and then the rows of the checked entry that `entry` starts with.
pub(crate) fn chunks(mut entry: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    std::iter::from_fn(move || take_chunk(&mut entry).ok()?)
}

/// The entries of a page, or of any run of entries. They end with the first error.
pub(crate) fn entries(mut page: &[u8]) -> impl Iterator<Item = Result<Entry<'_>>> {
    std::iter::from_fn(move || Entry::take(&mut page).inspect_err(|_| page = &[]).transpose())
}

/// Takes the chunk at the front of `rest`, or else the end of an entry.
#[inline]
pub(crate) fn take_chunk<'a>(rest: &mut &'a [u8]) -> Result<Option<&'a [u8]>> {
    let cut_short = || error!(Malformed, "a page ends inside an entry");
    let Some(length) = leb128::read::unsigned(rest).map_err(|_| cut_short())?.checked_sub(1) else {
        return Ok(None);
    };
    rest.split_off(..usize::try_from(length).map_err(|_| cut_short())?)
        .map(Some)
        .ok_or_else(cut_short)
}

#[cfg(feature = "store")]
pub(crate) fn push_chunk(bytes: &mut Vec<u8>, chunk: &[u8]) {
    leb128::write::unsigned(bytes, chunk.len() as u64 + 1)
        .expect("writing to a vector cannot fail");
    bytes.extend_from_slice(chunk);
}

/// Appends an entry with one row, or with none.
#[cfg(feature = "store")]
pub(crate) fn push_entry(bytes: &mut Vec<u8>, key: &[u8], row: Option<&[u8]>) {
    [key].into_iter().chain(row).for_each(|chunk| push_chunk(bytes, chunk));
    bytes.push(END);
}

/// Adds the rows of another entry to the entry that `bytes` ends with.
#[cfg(feature = "store")]
pub(crate) fn merge(bytes: &mut Vec<u8>, more: Entry) {
    bytes.pop();
    more.rows().for_each(|row| push_chunk(bytes, row));
    bytes.push(END);
}
