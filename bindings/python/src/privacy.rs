//! The privacy settings, as Python has them.

use pyo3::prelude::*;

use crate::work::OrRaise;

#[derive(FromPyObject)]
pub struct Privacy {
    scheme: String,
    colluding: usize,
    lying: usize,
    silent: usize,
    max_work: Option<u32>,
    max_memory: Option<usize>,
    basic_queries: bool,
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
        Ok(privacy)
    }
}
