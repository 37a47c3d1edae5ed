//! Divides any number of keys among as few requests as the limits allow.

use std::io::{Read, Seek};

use super::{entries::Held, function::not_keyed};
use crate::{Client, Costs, Entries, Fetched, Function, Result, Scheme};

/// A look-up by key that is under way.
///
/// The caller fetches each of the [requests](Batches::requests) into one place, in order. No page is
/// searched until the last request is over, so the time between two requests does not show whether
/// a key was there.
pub(crate) struct Batches<'a> {
    /// The caller's client, with the scheme settled.
    pub client: Client<'a>,
    keys: &'a [Vec<u8>],
    keys_at_once: usize,
    so_far: Option<Fetched<()>>,
}

impl<'a> Batches<'a> {
    pub fn new(client: &Client<'a>, keys: &'a Function) -> Result<Self> {
        let keys = keys.wanted_keys().unwrap_or_default();
        let (scheme, keys_at_once) = divide(client, keys.len())?;
        Ok(Self { client: client.clone().scheme(scheme), keys, keys_at_once, so_far: None })
    }

    pub fn requests(&self) -> Vec<Function> {
        self.keys.chunks(self.keys_at_once).map(Function::keys).collect()
    }

    /// Adds a request's costs and faults to those of the earlier ones.
    pub fn record<T>(&mut self, fetched: Fetched<T>) {
        let mut latest = fetched.map(drop);
        if let Some(earlier) = self.so_far.take() {
            latest.report = earlier.report.merged(latest.report);
            latest.costs = latest.costs.plus(&earlier.costs);
        }
        self.so_far = Some(latest);
    }

    /// Finds the keys in the pages that all the requests fetched.
    pub fn finish(self, fetched_pages: impl Read + Seek) -> Result<Fetched<Entries>> {
        let fetched = self.so_far.expect("there is a key, and so a request");
        let (pages, layout) = self.client.manifest()?.pages().ok_or_else(not_keyed)?;
        let entries = Entries::find(
            self.keys.iter().map(Vec::as_slice),
            (fetched.store_id, &layout, &pages.rows),
            Held::by(fetched.costs.scheme),
            fetched_pages,
        )?;
        Ok(fetched.map(|()| entries))
    }
}

/// The scheme for so many keys, and how many of them each request takes.
fn divide(client: &Client, keys: usize) -> Result<(Scheme, usize)> {
    let costs = |client: &Client, keys| client.costs(&Function::keys(vec![[]; keys]));
    let traffic = |costs: &Costs| costs.upload_bytes + costs.download_bytes;
    let one = costs(client, keys.min(1))?;
    let whole_store = costs(&client.clone().scheme(Scheme::Everything), 1);
    let is_cheaper = whole_store.is_ok_and(|whole| traffic(&whole) < keys as u128 * traffic(&one));
    if one.scheme == Scheme::Everything || (client.privacy.scheme == Scheme::Auto && is_cheaper) {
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
