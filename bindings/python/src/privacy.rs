//! The privacy settings, as Python has them.

use pyo3::prelude::*;

use crate::work::OrRaise;

#[derive(FromPyObject, IntoPyObject)]
pub struct Privacy {
    scheme: String,
    colluding: usize,
    lying: usize,
    silent: usize,
    max_work: Option<u32>,
    max_memory: Option<usize>,
    basic_queries: bool,
    authenticate: bool,
}

impl From<vsum::client::Privacy> for Privacy {
    fn from(privacy: vsum::client::Privacy) -> Self {
        let vsum::client::Privacy { colluding, lying, silent, basic_queries, authenticate, .. } =
            privacy;
        let (max_work, max_memory) = (Some(privacy.max_work), Some(privacy.max_memory));
        let scheme = privacy.scheme.to_string();
        Self { scheme, colluding, lying, silent, max_work, max_memory, basic_queries, authenticate }
    }
}

impl Privacy {
    pub fn convert(self) -> PyResult<vsum::client::Privacy> {
        let mut privacy = vsum::client::Privacy::default();
        privacy.scheme = self.scheme.parse().or_raise()?;
        privacy.colluding = self.colluding;
        privacy.lying = self.lying;
        privacy.silent = self.silent;
        privacy.max_work = self.max_work.unwrap_or(privacy.max_work);
        privacy.max_memory = self.max_memory.unwrap_or(privacy.max_memory);
        privacy.basic_queries = self.basic_queries;
        privacy.authenticate = self.authenticate;
        Ok(privacy)
    }
}
