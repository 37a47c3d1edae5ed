//! Looks keys up in a store on this machine.

use crate::{Client, Entries, Fetched, Function, Result, Store, client::batches::Batches};

/// Pages that come to more than this wait in a file.
const MEMORY_BYTES: usize = 16 << 20;

impl Store {
    /// Gives each key's rows, or proves that it has none, from this store's own shards. That hides
    /// nothing from this machine: it is for trying things out.
    ///
    /// # Errors
    ///
    /// `Invalid` if the store is not keyed or there are no keys, and otherwise as for [`Store::fetch`].
    pub fn lookup(
        &self,
        client: &Client,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Fetched<Entries>> {
        let keys = Function::keys(keys);
        let mut batches = Batches::new(client, &keys, true)?;
        let mut pages = tempfile::spooled_tempfile(MEMORY_BYTES);
        for some in batches.requests() {
            batches.record(self.fetch_into(&batches.client, &some, &mut pages)?);
        }
        batches.finish(pages)
    }
}
