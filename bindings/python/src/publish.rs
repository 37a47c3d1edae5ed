//! Signs a list's next release into a feed.

use std::{io, path::PathBuf, time::Duration};

use pyo3::prelude::*;
use vsum::{
    Engine, Store,
    error::Note,
    feed::{Publication, SigningKey},
};

use crate::{field, work::run};

/// A feed, and the settings for its next release. Those that are `None` stay as they were.
#[derive(FromPyObject)]
pub struct Feed {
    path: PathBuf,
    sign: PathBuf,
    password: Option<String>,
    name: Option<String>,
    number: Option<u64>,
    expires: Option<Duration>,
    nodes: Option<usize>,
    need: Option<usize>,
    field: Option<u64>,
    force: bool,
    threads: Option<usize>,
}

impl Feed {
    /// Gives the feed at its new release, and the notes on publishing it.
    pub fn publish<'a>(
        self,
        py: Python,
        content: impl FnOnce() -> Publication<'a> + Send,
    ) -> PyResult<(Store, Vec<Note>)> {
        let field = self.field.map(field).transpose()?;
        run(py, self.threads, |engine: Engine| {
            let missing = || io::Error::other("the key has a password: give it as password=");
            let key = SigningKey::open(&self.sign, || self.password.ok_or_else(missing))?;
            let mut release = self.name.into_iter().fold(content(), Publication::name);
            release = self.number.into_iter().fold(release, Publication::number);
            release = self.expires.into_iter().fold(release, Publication::expires);
            release = self.nodes.into_iter().fold(release, Publication::nodes);
            release = self.need.into_iter().fold(release, Publication::need);
            release = field.into_iter().fold(release, Publication::field).force(self.force);
            let published = release.publish(&self.path, &key, &engine)?;
            Ok((Store::open(&self.path)?, published.notes))
        })
    }
}

/// Reads a duration such as `24h`, as the command does.
#[pyfunction]
pub fn duration(text: &str) -> Option<Duration> {
    humantime::parse_duration(text).ok()
}
