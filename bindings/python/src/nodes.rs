//! A store's remote nodes.

use std::{
    path::PathBuf,
    time::{Duration, SystemTime},
};

use pyo3::{prelude::*, pybacked::PyBackedBytes};
use vsum::{
    Endpoint,
    remote::{Cache, Driver},
    session::Cluster,
};

use crate::{
    manifest::Manifest,
    privacy::Privacy,
    release::Release,
    words::{self, Worded},
    work::{OrRaise, run, run_or_abandon},
};

/// A URL, with its token and the certificates to trust for it.
type Address = (String, Option<String>, Option<PyBackedBytes>);

/// Where the manifest comes from.
#[derive(FromPyObject)]
enum Origin {
    File(Py<Manifest>),
    Url(Address),
}

fn reach(endpoint: Endpoint, allow_plaintext: bool, timeout: Option<Duration>) -> Endpoint {
    let endpoint = timeout.into_iter().fold(endpoint, Endpoint::timeout);
    if allow_plaintext { endpoint.allow_plaintext() } else { endpoint }
}

#[pyclass(frozen)]
pub struct Profile(vsum::session::Profile);

#[pymethods]
impl Profile {
    #[staticmethod]
    fn is_at(path: PathBuf) -> bool {
        vsum::session::Profile::is_at(path)
    }

    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        run_or_abandon(py, || vsum::session::Profile::open(path)).map(Self)
    }

    /// Its settings, and the path of its catalogue.
    fn privacy(&self) -> (Privacy, Option<PathBuf>) {
        (self.0.privacy.into(), self.0.catalogue.clone())
    }

    fn urls(&self) -> Vec<String> {
        self.0.nodes.iter().map(Endpoint::to_string).collect()
    }

    fn nodes(
        &self,
        checksum: Option<&str>,
        allow_plaintext: bool,
        timeout: Option<Duration>,
    ) -> PyResult<Nodes> {
        let mut profile = self.0.clone();
        let nodes = profile.nodes.into_iter().map(|node| reach(node, allow_plaintext, timeout));
        profile.nodes = nodes.collect();
        Nodes::of(Cluster::with_profile(&profile, Cache::default()), checksum)
    }
}

/// A release, or why there is none.
type State = (Option<Release>, Option<String>);

#[pyclass(frozen)]
pub struct Nodes {
    pub cluster: Cluster,
    pub driver: Driver,
}

impl Nodes {
    fn of(cluster: vsum::Result<Cluster>, checksum: Option<&str>) -> PyResult<Self> {
        let cluster =
            checksum.into_iter().try_fold(cluster.or_raise()?, Cluster::pin).or_raise()?;
        Ok(Self { cluster, driver: Driver::default() })
    }
}

#[pymethods]
impl Nodes {
    #[new]
    fn new(
        origin: Origin,
        nodes: Vec<Address>,
        checksum: Option<&str>,
        allow_plaintext: bool,
        timeout: Option<Duration>,
    ) -> PyResult<Self> {
        let endpoint = |(url, token, pem): Address, parse: fn(&str) -> vsum::Result<Endpoint>| {
            let mut endpoint = parse(&url)?;
            if let Some(token) = &token {
                endpoint = endpoint.token(token)?;
            }
            if let Some(pem) = &pem {
                endpoint = endpoint.trust(pem)?;
            }
            Ok(reach(endpoint, allow_plaintext, timeout))
        };
        let nodes = nodes.into_iter().map(|node| endpoint(node, str::parse));
        let nodes = nodes.collect::<vsum::Result<Vec<_>>>().or_raise()?;
        let cluster = match origin {
            Origin::File(manifest) => Cluster::with_manifest(manifest.get().0.clone(), nodes),
            Origin::Url(source) => {
                Cluster::with_source(endpoint(source, Endpoint::of_manifest).or_raise()?, nodes)
            }
        };
        Self::of(cluster, checksum)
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

    /// The state of a request, that of each node, and the warnings.
    fn status(&self, py: Python, privacy: Privacy) -> PyResult<(State, Vec<State>, Vec<Worded>)> {
        let privacy = privacy.convert()?;
        let status = run(py, Some(1), |engine| {
            self.driver.run(self.cluster.status(&privacy, &engine, SystemTime::now()))
        })?;
        let state = |release: &vsum::Result<_>| match release {
            Ok(release) => (Some(Release::from(release)), None),
            Err(cause) => (None, Some(words::message(py, cause.message()))),
        };
        let notes = status.notes.iter().map(|note| words::note(py, note)).collect();
        Ok((state(&status.release), status.nodes.iter().map(state).collect(), notes))
    }

    fn release(&self) -> Option<Release> {
        self.cluster.release().as_ref().map(Into::into)
    }

    /// The manifest of the version in use. The nodes must have been opened.
    fn manifest(&self) -> Manifest {
        Manifest(self.cluster.manifest().expect("`vsum.open` opens the nodes"))
    }
}
