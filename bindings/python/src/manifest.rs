//! A store's public description.

use std::path::PathBuf;

use pyo3::prelude::*;
use vsum::StoreKind;

use crate::work::{OrRaise, run_or_abandon};

#[pyclass(frozen)]
pub struct Manifest(pub vsum::Manifest);

#[derive(IntoPyObject)]
struct Summary<'a> {
    kind: &'static str,
    store_id: [u8; 16],
    nodes: usize,
    need: usize,
    field: u64,
    messages: usize,
    stripe_bytes: usize,
    count: u64,
    rows: usize,
    key: Option<String>,
    to: Option<String>,
    key_kind: Option<&'static str>,
    columns: Vec<String>,
    round: Option<u32>,
    greatest_error: String,
    metadata: Option<&'a str>,
}

#[pymethods]
impl Manifest {
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        run_or_abandon(py, || vsum::Manifest::open(path)).map(Self)
    }

    #[staticmethod]
    fn of_shard(py: Python, path: PathBuf) -> PyResult<Self> {
        run_or_abandon(py, || vsum::Manifest::of_shard(path)).map(Self)
    }

    #[staticmethod]
    fn from_json(json: &[u8]) -> PyResult<Self> {
        vsum::Manifest::from_json(json).or_raise().map(Self)
    }

    /// A release with layers has none, since it is several manifests.
    fn json(&self) -> PyResult<Option<Vec<u8>>> {
        let mut json = Vec::new();
        self.0.write_json(&mut json).or_raise()?;
        Ok((self.0.stores().len() == 1).then_some(json))
    }

    fn has(&self, name: &str) -> bool {
        self.0.select(name).is_ok()
    }

    fn checksum(&self) -> [u8; 32] {
        self.0.checksum()
    }

    fn expect_checksum(&self, checksum: &str) -> PyResult<()> {
        self.0.expect_checksum(checksum).or_raise()
    }

    fn summary(&self) -> Summary<'_> {
        let manifest = &self.0;
        let shape = manifest.shape();
        let keyed = manifest.keyed_info();
        let columns = || manifest.items().take_while(|_| manifest.kind() == StoreKind::Table);
        Summary {
            kind: match manifest.kind() {
                StoreKind::Records => "records",
                StoreKind::Table => "table",
                StoreKind::Keyed => "keyed",
                _ => "files",
            },
            store_id: shape.store_id(),
            nodes: manifest.code().nodes(),
            need: manifest.code().need(),
            field: shape.field().order(),
            messages: shape.messages(),
            stripe_bytes: shape.stripe_bytes(),
            count: keyed.as_ref().map_or(manifest.items().len() as u64, |keyed| keyed.keys),
            rows: columns().next().map_or(0, |column| column.bytes / shape.field().symbol_bytes()),
            key: keyed.as_ref().and_then(|keyed| keyed.key_name.clone()),
            to: keyed.as_ref().and_then(|keyed| keyed.to_name.clone()),
            key_kind: keyed.as_ref().map(|keyed| keyed.key_kind.name()),
            columns: keyed.map(|keyed| keyed.columns).unwrap_or_default(),
            round: manifest.rounded_to(),
            greatest_error: manifest.greatest_error().to_string(),
            metadata: manifest.metadata(),
        }
    }

    fn names(&self) -> Vec<String> {
        self.0.items().map(|item| item.name).collect()
    }

    /// Each column of labels, with its name.
    fn labels(&self) -> Vec<(&str, Vec<&str>)> {
        let Some(labels) = self.0.labels() else { return Vec::new() };
        let mut columns: Vec<_> =
            labels.names().iter().map(|name| (name.as_str(), Vec::new())).collect();
        labels
            .iter()
            .zip((0..columns.len()).cycle())
            .for_each(|(label, column)| columns[column].1.push(label));
        columns
    }
}
