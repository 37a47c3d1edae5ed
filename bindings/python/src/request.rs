//! Requests: making them, sending them, and reading their results.

use std::{path::PathBuf, sync::Arc, time::Duration};

use numpy::{IntoPyArray, PyArray1};
use pyo3::{exceptions::PyValueError, prelude::*, pybacked::PyBackedBytes, types::PyBytes};
use vsum::{
    Column, Csv, Decoder, Endpoint, Engine, Entries, Fetched, Function, Remote, Report, Row,
};

use crate::{
    manifest::Manifest,
    store::Store,
    work::{OrRaise, run, run_or_abandon},
};

/// A URL, with its token and the certificates to trust for it.
type Address = (String, Option<String>, Option<PyBackedBytes>);

/// The nodes of a store, and where its manifest came from if that was a URL.
#[pyclass(frozen)]
pub struct Nodes {
    endpoints: Vec<Endpoint>,
    source: Option<Endpoint>,
}

#[pymethods]
impl Nodes {
    #[new]
    fn new(
        nodes: Vec<Address>,
        source: Option<Address>,
        allow_plaintext: bool,
        timeout: Duration,
    ) -> PyResult<Self> {
        let endpoint = |(url, token, pem): Address| {
            let mut endpoint = url.parse::<Endpoint>()?.timeout(timeout);
            endpoint = token.as_deref().into_iter().try_fold(endpoint, Endpoint::token)?;
            endpoint = pem.as_deref().into_iter().try_fold(endpoint, Endpoint::trust)?;
            Ok(if allow_plaintext { endpoint.allow_plaintext() } else { endpoint })
        };
        Ok(Self {
            endpoints: nodes.into_iter().map(endpoint).collect::<vsum::Result<_>>().or_raise()?,
            source: source.map(endpoint).transpose().or_raise()?,
        })
    }

    /// The manifest, if there is a source to get it from.
    fn download(&self, py: Python) -> PyResult<Option<Manifest>> {
        let (source, nodes) = (self.source.clone(), self.endpoints.clone());
        let download =
            move || source.map(|source| vsum::Manifest::download(&source, &nodes)).transpose();
        Ok(run_or_abandon(py, download)?.map(Manifest::from))
    }

    /// Refuses nodes that cannot serve this store, or not privately.
    fn check(&self, manifest: &Manifest) -> PyResult<()> {
        self.remote(&manifest.0).map(drop).or_raise()
    }
}

impl Nodes {
    fn remote<'a>(&self, manifest: &'a vsum::Manifest) -> vsum::Result<Remote<'a>> {
        Remote::from_endpoints(manifest, self.endpoints.iter().cloned())
    }
}

/// Where the answers come from.
#[derive(FromPyObject)]
enum Shards {
    Local(Py<Store>),
    Remote(Py<Nodes>),
}

#[derive(FromPyObject)]
struct Privacy {
    scheme: String,
    colluding: usize,
    lying: usize,
    silent: usize,
    max_work: Option<u32>,
    max_memory: Option<usize>,
    basic_queries: bool,
}

#[derive(FromPyObject)]
struct Weights {
    pairs: Vec<(String, String)>,
    round: Option<u32>,
    has_floats: bool,
}

impl Weights {
    fn function(&self, manifest: &vsum::Manifest) -> vsum::Result<Function> {
        let pairs = self.pairs.iter().map(|(name, weight)| (name, weight));
        match self.round {
            Some(places) => manifest.rounded_weights(pairs, places),
            None if self.has_floats => manifest.weights_to_fit(pairs),
            None => manifest.weights(pairs),
        }
    }
}

#[derive(FromPyObject)]
enum CatalogueSource {
    Functions(Vec<Weights>),
    File(PathBuf),
}

#[derive(FromPyObject)]
enum Wanted {
    Item { name: String },
    Sum { weights: Weights },
    Listed { function: String },
    Keys { keys: Vec<PyBackedBytes> },
}

/// A manifest with the settings for asking its store.
#[pyclass(frozen)]
pub struct Client {
    manifest: Arc<vsum::Manifest>,
    privacy: Privacy,
    threads: Option<usize>,
    catalogue: Option<Vec<Function>>,
    catalogue_file: Option<vsum::Catalogue>,
}

impl Client {
    fn client<'a>(
        &self,
        manifest: &'a vsum::Manifest,
        engine: Engine,
    ) -> vsum::Result<vsum::Client<'a>> {
        let Privacy { scheme, colluding, lying, silent, max_work, max_memory, basic_queries } =
            &self.privacy;
        let mut client = vsum::Client::new(manifest).with_engine(engine).scheme(scheme.parse()?);
        client = client.colluding(*colluding).lying(*lying).silent(*silent);
        client = max_work.iter().copied().fold(client, vsum::Client::max_work);
        client = max_memory.iter().copied().fold(client, vsum::Client::max_memory);
        client = self.catalogue.iter().try_fold(client, vsum::Client::catalogue_of)?;
        Ok(if *basic_queries { client.basic_queries() } else { client })
    }

    /// Runs `work` with the library's client and function.
    fn run<T: Send>(
        &self,
        py: Python,
        wanted: &Wanted,
        work: impl FnOnce(vsum::Client, &Function) -> vsum::Result<T> + Send,
    ) -> PyResult<T> {
        let function = match (wanted, &self.catalogue_file) {
            (Wanted::Item { name }, _) => self.manifest.select(name),
            (Wanted::Sum { weights }, _) => weights.function(&self.manifest),
            (Wanted::Keys { keys }, _) => Ok(Function::keys(keys)),
            (Wanted::Listed { function }, Some(catalogue)) => catalogue.select(function).cloned(),
            (Wanted::Listed { .. }, None) => {
                return Err(PyValueError::new_err("a function's name needs a catalogue"));
            }
        };
        let function = function.or_raise()?;
        run(py, self.threads, |engine| work(self.client(&self.manifest, engine)?, &function))
    }
}

#[pymethods]
impl Client {
    #[new]
    fn new(
        manifest: &Manifest,
        privacy: Privacy,
        catalogue: Option<CatalogueSource>,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        let manifest = manifest.0.clone();
        privacy.scheme.parse::<vsum::Scheme>().or_raise()?;
        let (catalogue, catalogue_file) = match catalogue {
            None => (None, None),
            Some(CatalogueSource::Functions(all)) => {
                let functions = all.iter().map(|weights| weights.function(&manifest));
                (Some(functions.collect::<vsum::Result<_>>().or_raise()?), None)
            }
            Some(CatalogueSource::File(path)) => {
                let (file, _) = Csv::new(path).read_catalogue(&manifest).or_raise()?;
                (Some(file.functions().to_vec()), Some(file))
            }
        };
        Ok(Self { manifest, privacy, threads, catalogue, catalogue_file })
    }

    fn costs(&self, py: Python, wanted: Wanted) -> PyResult<Costs> {
        self.run(py, &wanted, |client, function| client.costs(function)).map(Costs::from)
    }

    fn fetch<'py>(
        &self,
        py: Python<'py>,
        shards: Shards,
        wanted: Wanted,
    ) -> PyResult<Outcome<'py>> {
        let fetched = self.run(py, &wanted, |client, function| match &shards {
            Shards::Local(store) => store.get().0.fetch(&client, function),
            Shards::Remote(nodes) => nodes.get().remote(&self.manifest)?.fetch(&client, function),
        })?;
        let Fetched { result, column, report, costs, .. } = fetched;
        Ok(Outcome::new(
            self.manifest.shape().store_id(),
            Value::of_bytes(py, &result, column.as_ref()),
            report,
            costs,
        ))
    }

    /// If the nodes have moved on to another version, its manifest comes too.
    fn lookup<'py>(
        &self,
        py: Python<'py>,
        shards: Shards,
        keys: Vec<PyBackedBytes>,
    ) -> PyResult<(Outcome<'py>, Option<Manifest>)> {
        let mut newer = None;
        let fetched = run(py, self.threads, |engine| {
            let client = self.client(&self.manifest, engine.clone())?;
            let nodes = match &shards {
                Shards::Local(store) => return store.get().0.lookup(&client, &keys),
                Shards::Remote(nodes) => nodes.get(),
            };
            match (nodes.remote(&self.manifest)?.lookup(&client, &keys), &nodes.source) {
                (Err(cause), Some(source)) if cause.kind() == vsum::ErrorKind::Stale => {
                    Remote::with_latest(source, &nodes.endpoints, |remote| {
                        newer = Some(remote.manifest().clone());
                        remote.lookup(&self.client(remote.manifest(), engine.clone())?, &keys)
                    })
                }
                (outcome, _) => outcome,
            }
        })?;
        let outcome = Outcome::new(
            fetched.result.store_id(),
            Value::of_entries(py, &fetched.result),
            fetched.report,
            fetched.costs,
        );
        Ok((outcome, newer.map(Manifest::from)))
    }

    /// Each node's query, the secret, and the costs.
    fn request(&self, py: Python, wanted: Wanted) -> PyResult<(Vec<Vec<u8>>, Vec<u8>, Costs)> {
        self.run(py, &wanted, |client, function| {
            let (queries, decoder) = client.request(function)?;
            let mut secret = Vec::new();
            decoder.write_secret(&mut secret)?;
            Ok((
                queries.iter().map(|query| query.as_bytes().to_vec()).collect(),
                secret,
                decoder.costs().into(),
            ))
        })
    }
}

#[pyfunction]
pub fn decode<'py>(
    py: Python<'py>,
    secret: PyBackedBytes,
    answers: Vec<PyBackedBytes>,
    threads: Option<usize>,
) -> PyResult<Outcome<'py>> {
    let (decoder, result, report) = run(py, threads, |engine| {
        let decoder = Decoder::from_secret(&secret)?.with_engine(engine);
        let mut result = std::io::Cursor::new(Vec::new());
        let report = decoder.decode_into(answers.iter().map(|answer| &answer[..]), &mut result)?;
        Ok((decoder, result.into_inner(), report))
    })?;
    let value = if decoder.has_keys() {
        Value::of_entries(py, &decoder.entries(&result).or_raise()?)
    } else {
        Value::of_bytes(py, &result, decoder.column())
    };
    Ok(Outcome::new(decoder.shape().store_id(), value, report, decoder.costs()))
}

#[derive(IntoPyObject)]
struct Costs {
    scheme: String,
    upload_bytes: u128,
    download_bytes: u128,
    rate: String,
    work: f64,
}

impl From<vsum::Costs> for Costs {
    fn from(costs: vsum::Costs) -> Self {
        let vsum::Costs { scheme, upload_bytes, download_bytes, rate, work, .. } = costs;
        Self {
            scheme: scheme.to_string(),
            upload_bytes,
            download_bytes,
            rate: rate.to_string(),
            work,
        }
    }
}

#[derive(IntoPyObject)]
pub struct Outcome<'py> {
    store_id: [u8; 16],
    value: Value<'py>,
    warning: Option<&'static str>,
    lying: Vec<usize>,
    silent: Vec<(usize, String)>,
    costs: Costs,
}

impl<'py> Outcome<'py> {
    fn new(store_id: [u8; 16], value: Value<'py>, report: Report, costs: vsum::Costs) -> Self {
        Self {
            store_id,
            value,
            warning: costs.warning,
            lying: report.lying,
            silent: report.silent,
            costs: costs.into(),
        }
    }
}

#[derive(IntoPyObject)]
enum Value<'py> {
    Bytes(Bound<'py, PyBytes>),
    /// Each value is its units over ten to the power of `places`.
    Column {
        name: String,
        units: Bound<'py, PyArray1<i64>>,
        places: u32,
        greatest_error: String,
    },
    Entries(Vec<(Bound<'py, PyBytes>, Vec<PyRow<'py>>)>),
}

#[derive(IntoPyObject)]
enum PyRow<'py> {
    Member(bool),
    Cells(Vec<String>),
    Json(String),
    Value(Bound<'py, PyBytes>),
}

impl<'py> Value<'py> {
    fn of_bytes(py: Python<'py>, result: &[u8], column: Option<&Column>) -> Self {
        let Some(column) = column else { return Self::Bytes(PyBytes::new(py, result)) };
        let units: Vec<_> = column.values(result).map(|value| value.to_parts().0 as i64).collect();
        Self::Column {
            name: column.name().to_owned(),
            units: units.into_pyarray(py),
            places: column.decimal_places(),
            greatest_error: column.greatest_error().to_string(),
        }
    }

    fn of_entries(py: Python<'py>, entries: &Entries) -> Self {
        let row = |row: &Row| match row {
            Row::Cells(cells) => PyRow::Cells(cells.clone()),
            Row::Json(line) => PyRow::Json(line.clone()),
            Row::Value(bytes) => PyRow::Value(PyBytes::new(py, bytes)),
            _ => PyRow::Member(true),
        };
        let entry = |entry: &vsum::Entry| {
            (PyBytes::new(py, &entry.key), entry.rows.iter().map(row).collect())
        };
        Self::Entries(entries.iter().map(entry).collect())
    }
}
