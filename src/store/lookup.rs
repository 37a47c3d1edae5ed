//! Looks keys up in a store on this machine.

use crate::{
    Client, Entries, Fetched, Result, Store,
    client::{batches::Batches, function::not_keyed},
    keyed::Keys,
};

/// Pages that come to more than this wait in a file.
const MEMORY_BYTES: usize = 16 << 20;

impl Store {
    /// Gives each key's rows, or proves that it has none, from this store's own shards. That hides
    /// nothing from this machine: it is for trying things out.
    ///
    /// # Errors
    ///
    /// `Invalid` if the store is not keyed, or if plain keys are given in place of [`Keys`] and there are none or
    /// one is invalid. Otherwise as for [`Store::fetch`].
    pub fn lookup(&self, client: &Client, keys: impl Into<Keys>) -> Result<Fetched<Entries>> {
        let (pages, _) = client.manifest()?.pages().ok_or_else(not_keyed)?;
        let keys = keys.into().for_store(pages)?;
        keys.check(pages)?;
        let mut batches = Batches::new(client, &keys)?;
        let mut pages: Vec<_> =
            (0..batches.stores()).map(|_| tempfile::spooled_tempfile(MEMORY_BYTES)).collect();
        for turn in 0..batches.turns() {
            for store in batches.stores_asked(turn) {
                let (client, keys) = batches.batch(turn, store);
                batches.record(self.fetch_into(client, &keys, &mut pages[store])?.map(drop));
            }
        }
        batches.finish(&mut pages)
    }
}
