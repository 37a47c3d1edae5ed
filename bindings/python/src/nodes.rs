//! A store's remote nodes.

use std::time::{Duration, SystemTime};

use pyo3::{prelude::*, pybacked::PyBackedBytes};
use vsum::{Endpoint, remote::Driver, session::Cluster};

use crate::{
    manifest::Manifest,
    privacy::Privacy,
    words::{self, Worded},
    work::{OrRaise, run},
};

/// A URL, with its token and the certificates to trust for it.
type Address = (String, Option<String>, Option<PyBackedBytes>);

/// Where the manifest comes from.
#[derive(FromPyObject)]
enum Origin {
    File(Py<Manifest>),
    Url(Address),
}

#[pyclass(frozen)]
pub struct Nodes {
    pub cluster: Cluster,
    pub driver: Driver,
}

#[pymethods]
impl Nodes {
    #[new]
    fn new(
        origin: Origin,
        nodes: Vec<Address>,
        checksum: Option<&str>,
        allow_plaintext: bool,
        timeout: Duration,
    ) -> PyResult<Self> {
        let endpoint = |(url, token, pem): Address, parse: fn(&str) -> vsum::Result<Endpoint>| {
            let mut endpoint = parse(&url)?.timeout(timeout);
            if let Some(token) = &token {
                endpoint = endpoint.token(token)?;
            }
            if let Some(pem) = &pem {
                endpoint = endpoint.trust(pem)?;
            }
            Ok(if allow_plaintext { endpoint.allow_plaintext() } else { endpoint })
        };
        let nodes = nodes.into_iter().map(|node| endpoint(node, str::parse));
        let nodes = nodes.collect::<vsum::Result<Vec<_>>>().or_raise()?;
        let cluster = match origin {
            Origin::File(manifest) => Cluster::with_manifest(manifest.get().0.clone(), nodes),
            Origin::Url(source) => {
                Cluster::with_source(endpoint(source, Endpoint::of_manifest).or_raise()?, nodes)
            }
        };
        let mut cluster = cluster.or_raise()?;
        if let Some(checksum) = checksum {
            cluster = cluster.pin(checksum).or_raise()?;
        }
        Ok(Self { cluster, driver: Driver::default() })
    }

    /// A manifest that is confirmed for these settings, and the notes on its version.
    fn open(&self, py: Python, privacy: Privacy) -> PyResult<(Manifest, Vec<Worded>)> {
        let privacy = privacy.convert()?;
        let opened = run(py, Some(1), |engine| {
            self.driver.run(self.cluster.open(&privacy, &engine, SystemTime::now()))
        })?;
        let notes = opened.notes.iter().map(|note| words::note(py, note)).collect();
        Ok((Manifest(opened.manifest), notes))
    }

    /// The manifest of the version in use. The nodes must have been opened.
    fn manifest(&self) -> Manifest {
        Manifest(self.cluster.manifest().expect("`vsum.open` opens the nodes"))
    }
}
