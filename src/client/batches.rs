//! Divides any number of keys among as few requests as the limits allow, for each store of a list.

use zeroize::Zeroizing;

use super::{
    function::not_keyed,
    keys::Asked,
    search::{FetchedPages, Held, ReadAndSeek},
};
use crate::{
    Client, Costs, Decoder, Entries, Fetched, Function, Query, Result, Scheme, manifest::Points,
};

/// How a look-up asks one of a list's [stores](crate::Manifest::stores).
struct Division<'a> {
    /// The caller's client, for this store and with the scheme settled.
    client: Client<'a>,
    costs: Costs,
    keys_at_once: usize,
}

impl Client<'_> {
    /// What a look-up of so many keys would cost in all. Unlike a [request](Client::costs), a
    /// look-up takes any number of keys, in as many [requests](Costs::requests) as the limits need, and
    /// asks every [store](crate::Manifest::stores) of a release.
    ///
    /// # Errors
    ///
    /// As for [`Client::costs`] of one key.
    pub fn lookup_costs(&self, keys: usize) -> Result<Costs> {
        Ok(total_costs(&divide(self, keys)?))
    }

    /// The verdicts, if no key is valid and so no node need be asked.
    pub(crate) fn refuse_all(&self, asked: &Asked) -> Result<Option<Fetched<Entries>>> {
        let manifest = self.manifest()?;
        let (pages, _) = manifest.pages().ok_or_else(not_keyed)?;
        let mut keys = asked.keys.iter().map(Vec::as_slice);
        if keys.clone().any(|key| pages.point(key).map(Zeroizing::new).is_ok()) {
            return Ok(None);
        }
        let (given, store_id) = (keys.clone(), manifest.shape().store_id());
        let entries = Entries::unmatched((given, &pages.points(&mut keys)), pages, store_id);
        Ok(Some(Fetched::unasked(
            entries.with_faults(&asked.faults),
            self.lookup_costs(1)?,
            store_id,
        )))
    }
}

fn divide<'a>(client: &Client<'a>, keys: usize) -> Result<Vec<Division<'a>>> {
    let list = client.manifest().map_err(|_| not_keyed())?;
    list.expect_whole_list()?;
    let mut divisions = Vec::new();
    for store in list.stores() {
        let client = client.for_store(store);
        let (mut costs, mut keys_at_once) = client.divide(keys)?;
        // A download is as private as any scheme, so a layer is downloaded whenever that moves less.
        if store.is_layer()
            && let Ok(download) = client.clone().scheme(Scheme::Everything).divide(keys)
            && download.0.traffic() < costs.traffic()
        {
            (costs, keys_at_once) = download;
        }
        divisions.push(Division { client: client.scheme(costs.scheme), costs, keys_at_once });
    }
    Ok(divisions)
}

fn total_costs(divisions: &[Division]) -> Costs {
    let base = &divisions[0].costs;
    divisions[1..].iter().fold(base.clone(), |total, layer| total.with_layer(&layer.costs, base))
}

/// A look-up by key that is under way.
///
/// The caller goes through the [turns](Batches::turns), and fetches each store's requests into a place of
/// its own. No page is searched until the last request is over, so the time between two requests does not
/// show whether a key was there.
pub(crate) struct Batches<'a> {
    divisions: Vec<Division<'a>>,
    asked: &'a Asked,
    points: Points,
    so_far: Option<Fetched<()>>,
}

impl<'a> Batches<'a> {
    pub fn new(client: &Client<'a>, asked: &'a Asked) -> Result<Self> {
        let divisions = divide(client, asked.count_to_send())?;
        client.manifest()?.expect_current()?;
        let (pages, _) = client.manifest()?.pages().ok_or_else(not_keyed)?;
        let points = pages.points(&mut asked.keys.iter().map(Vec::as_slice));
        Ok(Self { divisions, asked, points, so_far: None })
    }

    pub fn stores(&self) -> usize {
        self.divisions.len()
    }

    /// How many times the nodes must be asked.
    pub fn turns(&self) -> usize {
        total_costs(&self.divisions).requests
    }

    /// The indices of the stores that still have keys to be asked for in a turn. They may all be asked at once.
    pub fn stores_asked(&self, turn: usize) -> Vec<usize> {
        (0..self.stores()).filter(|&store| turn < self.divisions[store].costs.requests).collect()
    }

    /// The client for one of those stores, and its keys in that turn.
    pub fn batch(&self, turn: usize, store: usize) -> (&Client<'a>, Function) {
        let Division { client, keys_at_once, .. } = &self.divisions[store];
        let keys = self.asked.keys.chunks(*keys_at_once).nth(turn);
        (client, Function::any_keys(keys.unwrap_or(&[Vec::new()])))
    }

    /// Makes the request for each of those stores.
    pub fn requests(&self, turn: usize) -> Result<Vec<(Vec<Query<'static>>, Decoder)>> {
        let batches = self.stores_asked(turn).into_iter().map(|store| self.batch(turn, store));
        batches.map(|(client, keys)| client.request(&keys)).collect()
    }

    /// Adds a request's faults to those of the earlier ones.
    pub fn record(&mut self, mut latest: Fetched<()>) {
        if let Some(earlier) = self.so_far.take() {
            latest.report = earlier.report.merged(latest.report);
        }
        self.so_far = Some(latest);
    }

    /// Finds the keys in the pages that all the requests fetched, which are given for each store.
    pub fn finish(self, fetched_pages: &mut [impl ReadAndSeek]) -> Result<Fetched<Entries>> {
        let mut stores = Vec::new();
        for (Division { client, costs, .. }, bytes) in self.divisions.iter().zip(fetched_pages) {
            let manifest = client.manifest()?;
            let (pages, layout) = manifest.pages().ok_or_else(not_keyed)?;
            let (store_id, held) = (manifest.shape().store_id(), Held::by(costs.scheme));
            stores.push(FetchedPages { store_id, layout, pages, held, bytes });
        }
        let entries =
            Entries::find((self.asked.keys.iter().map(Vec::as_slice), &self.points), stores)?;
        let entries = entries.with_faults(&self.asked.faults);
        let fetched = self.so_far.expect("there is always a request");
        let (costs, store_id) = (total_costs(&self.divisions), entries.store_id());
        Ok(Fetched { costs, store_id, ..fetched.map(|()| entries) })
    }
}
