//! Gets one of a feed's files, under the same limits as any other exchange.

use super::{
    endpoint::Endpoint,
    machine::Session,
    spool::{File, Spool},
};
use crate::Engine;

impl Session<Vec<u8>> {
    /// `route` follows the endpoint's own path.
    pub(crate) fn get(endpoint: &Endpoint, route: String, limit: u64, engine: &Engine) -> Self {
        let endpoint = endpoint.clone();
        Self::new(engine, async move |wire| wire.get(&endpoint, &route, limit).await)
    }
}

impl Session<()> {
    /// Like [`Session::get`], into a file.
    pub(crate) fn get_into(
        file: impl File + 'static,
        (endpoint, route): (&Endpoint, String),
        limit: u64,
        engine: &Engine,
    ) -> Self {
        let (endpoint, spool) = (endpoint.clone(), Spool::of_file(Box::new(file)));
        Self::new(engine, async move |wire| {
            wire.download((&endpoint, &route), (limit, std::time::Duration::MAX), spool)
                .await
                .map(drop)
        })
    }
}
