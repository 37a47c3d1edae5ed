//! Divides any number of keys among as few requests as the limits allow.

use std::io::{Read, Seek};

use super::{entries::Held, function::not_keyed};
use crate::{Client, Costs, Entries, Fetched, Function, Result, manifest::Points};

/// A look-up by key that is under way.
///
/// The caller fetches each of the [requests](Batches::requests) into one place, in order. No page is
/// searched until the last request is over, so the time between two requests does not show whether
/// a key was there.
pub(crate) struct Batches<'a> {
    /// The caller's client, with the scheme settled.
    pub client: Client<'a>,
    keys: &'a [Vec<u8>],
    points: Points,
    keys_at_once: usize,
    so_far: Option<Fetched<()>>,
}

impl<'a> Batches<'a> {
    /// Unless `nodes_have_bins`, the scheme `Auto` does without them. A key that is not of the store's
    /// kind is refused here, before the first request.
    pub fn new(client: &Client<'a>, keys: &'a Function, nodes_have_bins: bool) -> Result<Self> {
        let keys = keys.wanted_keys().unwrap_or_default();
        let (Costs { scheme, .. }, keys_at_once) = client.divide(keys.len(), nodes_have_bins)?;
        let (pages, _) = client.manifest()?.pages().ok_or_else(not_keyed)?;
        let points = pages.points(&mut keys.iter().map(Vec::as_slice))?;
        Ok(Self { client: client.clone().scheme(scheme), keys, points, keys_at_once, so_far: None })
    }

    pub fn requests(&self) -> impl ExactSizeIterator<Item = Function> + use<'a> {
        self.keys.chunks(self.keys_at_once).map(Function::keys)
    }

    /// Adds a request's costs and faults to those of the earlier ones.
    pub fn record<T>(&mut self, fetched: Fetched<T>) {
        let mut latest = fetched.map(drop);
        if let Some(earlier) = self.so_far.take() {
            latest.report = earlier.report.merged(latest.report);
            latest.costs = earlier.costs.plus(&latest.costs);
        }
        self.so_far = Some(latest);
    }

    /// Finds the keys in the pages that all the requests fetched.
    pub fn finish(self, fetched_pages: impl Read + Seek) -> Result<Fetched<Entries>> {
        let fetched = self.so_far.expect("there is a key, and so a request");
        let (pages, layout) = self.client.manifest()?.pages().ok_or_else(not_keyed)?;
        let entries = Entries::find(
            (self.keys.iter().map(Vec::as_slice), &self.points),
            (fetched.store_id, &layout, pages),
            Held::by(fetched.costs.scheme),
            fetched_pages,
        )?;
        Ok(fetched.map(|()| entries))
    }
}
