//! Looks up any number of keys, in as few requests as the limits allow.

use std::path::Path;

use tempfile::SpooledTempFile;

use crate::{
    Client, Costs, Entries, Fetched, Function, Report, Result, Scheme, Store,
    client::{entries::Held, function::not_keyed},
};

/// Pages that come to more than this wait in a file.
const MEMORY_BYTES: usize = 16 << 20;

impl Store {
    /// Looks keys up as [`Remote::lookup`](crate::Remote::lookup) does, in this store's own shards.
    /// That hides nothing from this machine: it is for trying things out.
    pub fn lookup(
        &self,
        client: &Client,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Fetched<Entries>> {
        look_up(client, &Function::keys(keys), &std::env::temp_dir(), |client, keys, pages| {
            self.fetch_into(client, keys, pages)
        })
    }
}

/// Has `fetch` get the pages of some keys at a time. No page is searched until the last request is
/// over, so the time between two requests does not show whether a key was there.
pub(crate) fn look_up(
    client: &Client,
    function: &Function,
    scratch: &Path,
    fetch: impl for<'a> Fn(
        &Client,
        &Function,
        &'a mut SpooledTempFile,
    ) -> Result<Fetched<&'a mut SpooledTempFile>>,
) -> Result<Fetched<Entries>> {
    let (pages, layout) = client.manifest()?.pages().ok_or_else(not_keyed)?;
    let keys = function.wanted_keys().unwrap_or_default();
    let (scheme, keys_at_once) = divide(client, keys.len())?;
    let client = client.clone().scheme(scheme);
    let mut result = tempfile::spooled_tempfile_in(MEMORY_BYTES, scratch);
    let mut report = Report::default();
    let mut total: Option<Costs> = None;
    for some in keys.chunks(keys_at_once) {
        let Fetched { report: more, costs, .. } =
            fetch(&client, &Function::keys(some), &mut result)?;
        report.merge(more);
        total = Some(total.iter().fold(costs, Costs::plus));
    }
    let keys = keys.iter().map(Vec::as_slice);
    let store = (client.manifest()?.shape().store_id(), &layout, &pages.rows);
    let entries = Entries::find(keys, store, Held::by(scheme), result)?;
    let costs = total.expect("there is a key");
    Ok(Fetched { result: entries, column: None, report, costs })
}

/// The scheme for so many keys, and how many of them each request takes.
fn divide(client: &Client, keys: usize) -> Result<(Scheme, usize)> {
    let costs = |client: &Client, keys| client.costs(&Function::keys(vec![[]; keys]));
    let traffic = |costs: &Costs| costs.upload_bytes + costs.download_bytes;
    let one = costs(client, keys.min(1))?;
    let whole_store = costs(&client.clone().scheme(Scheme::Everything), 1);
    let is_cheaper = whole_store.is_ok_and(|whole| traffic(&whole) < keys as u128 * traffic(&one));
    if one.scheme == Scheme::Everything || (client.scheme == Scheme::Auto && is_cheaper) {
        return Ok((Scheme::Everything, keys));
    }
    let client = client.clone().scheme(one.scheme);
    let (mut fitting, mut too_many) = (1, keys + 1);
    while too_many - fitting > 1 {
        let middle = fitting.midpoint(too_many);
        *if costs(&client, middle).is_ok() { &mut fitting } else { &mut too_many } = middle;
    }
    Ok((one.scheme, fitting))
}
