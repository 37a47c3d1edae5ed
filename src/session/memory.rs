//! What a client remembers of published lists from one run to the next.

use std::io;

/// Where a client keeps the number of each list's highest release, and copies of its manifests.
///
/// The feature `remote` has [one](crate::remote::Cache) in the user's cache folder. A `list` and a file's `name`
/// are short, and have only ASCII letters, digits, dots, hyphens and underscores.
pub trait Memory: Send + Sync {
    /// The highest number that was given to [`Memory::raise`] for this list, or else 0.
    ///
    /// # Errors
    ///
    /// If there may be a number that cannot be read. The request then fails.
    fn highest(&self, list: &str) -> io::Result<u64>;

    /// Remembers this number, unless a higher one is known.
    ///
    /// # Errors
    ///
    /// If it cannot be kept. The request then goes on, with a warning.
    fn raise(&self, list: &str, number: u64) -> io::Result<()>;

    /// A file that was [saved](Memory::save_file), if it is still there. It is checked again before use.
    fn file(&self, _list: &str, _name: &str) -> Option<Vec<u8>> {
        None
    }

    /// Offers a file to keep, so that the next run need not download it.
    fn save_file(&self, _list: &str, _name: &str, _bytes: &[u8]) {}

    /// Says that of a list's files, only these are still of use.
    fn retain_files(&self, _list: &str, _names: &[String]) {}
}
