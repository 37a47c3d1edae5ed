//! Requests: making them, sending them, and decoding their answers.

use std::{io::Cursor, path::PathBuf, time::SystemTime};

use pyo3::{
    exceptions::PyValueError,
    prelude::*,
    pybacked::{PyBackedBytes, PyBackedStr},
};
use vsum::{Decoder, Engine, Fetched, client::Rounding, keyed::Keys, table::TextFile};

use crate::{
    manifest::Manifest,
    nodes::Nodes,
    outcome::{Costs, Outcome, Value},
    privacy::Privacy,
    store::Store,
    words::{self, Worded},
    work::{OrRaise, run},
};

/// Where the answers come from.
#[derive(FromPyObject)]
pub enum Shards {
    Local(Py<Store>),
    Remote(Py<Nodes>),
}

#[derive(FromPyObject)]
enum Numbers {
    Texts(Vec<String>),
    Floats(Vec<f64>),
}

#[derive(FromPyObject)]
struct Weights {
    names: Vec<PyBackedStr>,
    weights: Numbers,
    round: Option<u32>,
    has_floats: bool,
}

impl Weights {
    fn function(&self) -> vsum::Result<vsum::Function> {
        let rounding = match self.round {
            None if self.has_floats => Rounding::ToFit,
            places => places.into(),
        };
        let names = self.names.iter();
        match &self.weights {
            Numbers::Texts(texts) => vsum::Function::weights(names.zip(texts), rounding),
            // Like Python's `repr`, this gives the fewest digits that stand for the float.
            Numbers::Floats(floats) => {
                let texts = floats.iter().map(|float| format!("{float:?}"));
                vsum::Function::weights(names.zip(texts), rounding)
            }
        }
    }
}

#[derive(FromPyObject)]
enum CatalogueSource {
    Functions(Vec<Weights>),
    File(PathBuf),
}

#[derive(FromPyObject)]
enum Given {
    Item { name: String },
    Items { names: Vec<String> },
    Sum { weights: Weights },
    Sums { sums: Vec<(String, Weights)> },
}

/// Names or weights, which are read before any node is contacted.
#[pyclass(frozen)]
pub struct Function(vsum::Function);

#[pymethods]
impl Function {
    #[new]
    fn new(given: Given) -> PyResult<Self> {
        Ok(Self(match given {
            Given::Item { name } => vsum::Function::named(name),
            Given::Items { names } => vsum::Function::all_named(names),
            Given::Sum { weights } => weights.function().or_raise()?,
            Given::Sums { sums } => {
                let named = sums.iter().map(|(name, weights)| {
                    let sum = weights.function();
                    Ok((name, sum.or_raise_with(|cause| format!("the sum {name:?}: {cause}"))?))
                });
                vsum::Function::sums(named.collect::<PyResult<Vec<_>>>()?)
            }
        }))
    }
}

#[derive(FromPyObject)]
enum Wanted {
    Function(Py<Function>),
    Listed { function: String },
    Keys { keys: Vec<PyBackedBytes> },
}

/// A manifest with the settings for asking its store.
#[pyclass(frozen)]
pub struct Client {
    manifest: vsum::Manifest,
    privacy: vsum::client::Privacy,
    threads: Option<usize>,
    catalogue: Option<Vec<vsum::Function>>,
    catalogue_file: Option<vsum::Catalogue>,
}

impl Client {
    fn client(&self, engine: Engine) -> vsum::Result<vsum::Client<'_>> {
        let client =
            vsum::Client::new(&self.manifest).with_engine(engine).with_privacy(self.privacy);
        match &self.catalogue {
            Some(functions) => client.catalogue_of(functions),
            None => Ok(client),
        }
    }

    /// Runs `work` with the library's client and function.
    fn run<T: Send>(
        &self,
        py: Python,
        wanted: &Wanted,
        work: impl FnOnce(vsum::Client, &vsum::Function) -> vsum::Result<T> + Send,
    ) -> PyResult<T> {
        let function = match (wanted, &self.catalogue_file) {
            (Wanted::Function(function), _) => function.get().0.clone(),
            (Wanted::Keys { keys }, _) => Keys::new(keys).function(&self.manifest).or_raise()?,
            (Wanted::Listed { function }, Some(catalogue)) => {
                catalogue.select(function).cloned().unwrap_or_else(vsum::Function::mistaken)
            }
            (Wanted::Listed { .. }, None) => {
                return Err(PyValueError::new_err("a function's name needs a catalogue"));
            }
        };
        run(py, self.threads, |engine| work(self.client(engine)?, &function))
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
        let privacy = privacy.convert()?;
        let (catalogue, catalogue_file) = match catalogue {
            None => (None, None),
            Some(CatalogueSource::Functions(all)) => {
                let functions = all.iter().map(|own| Ok(own.function()?.for_store(&manifest)?.0));
                (Some(functions.collect::<vsum::Result<_>>().or_raise()?), None)
            }
            Some(CatalogueSource::File(path)) => {
                let (file, _) = TextFile::new(path).read_catalogue(&manifest).or_raise()?;
                (Some(file.functions().to_vec()), Some(file))
            }
        };
        Ok(Self { manifest, privacy, threads, catalogue, catalogue_file })
    }

    fn costs(&self, py: Python, wanted: Wanted) -> PyResult<Costs> {
        let costs = match wanted {
            Wanted::Keys { keys } => {
                run(py, self.threads, |engine| self.client(engine)?.lookup_costs(keys.len()))
            }
            _ => self.run(py, &wanted, |client, function| client.costs(function)),
        };
        costs.map(Costs::from)
    }

    fn fetch<'py>(
        &self,
        py: Python<'py>,
        shards: Shards,
        wanted: Wanted,
    ) -> PyResult<Outcome<'py>> {
        let fetched = self.run(py, &wanted, |client, function| match &shards {
            Shards::Local(store) => store.get().store.fetch(&client, function),
            Shards::Remote(nodes) => {
                let Nodes { cluster, driver } = nodes.get();
                driver.run(cluster.fetch(&client, function, SystemTime::now())?)?.decode()
            }
        })?;
        let Fetched { result, columns, lengths, .. } = &fetched;
        Ok(Outcome::of(py, &fetched, Value::of_bytes(py, result, columns, lengths.as_deref())))
    }

    fn lookup<'py>(
        &self,
        py: Python<'py>,
        shards: Shards,
        keys: Vec<PyBackedBytes>,
    ) -> PyResult<Outcome<'py>> {
        let keys = Keys::new(keys);
        let fetched = run(py, self.threads, |engine| match &shards {
            Shards::Local(store) => store.get().store.lookup(&self.client(engine)?, keys),
            Shards::Remote(nodes) => {
                let Nodes { cluster, driver } = nodes.get();
                driver.run(cluster.lookup(&self.privacy, &engine, keys, SystemTime::now()))
            }
        })?;
        Ok(Outcome::of(py, &fetched, Value::of_entries(py, &fetched.result)))
    }

    /// What was left out of the catalogue's file.
    fn notes(&self, py: Python) -> Vec<Worded> {
        let notes = self.catalogue_file.iter().flat_map(vsum::Catalogue::notes);
        notes.map(|note| words::note(py, note)).collect()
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
    shards: Shards,
    secret: PyBackedBytes,
    answers: Vec<PyBackedBytes>,
    threads: Option<usize>,
) -> PyResult<Outcome<'py>> {
    let (decoder, result, report, (release, version_note)) = run(py, threads, |engine| {
        let decoder = Decoder::from_secret(&secret)?.with_engine(engine);
        let store_id = decoder.shape().store_id();
        let origin = match &shards {
            Shards::Local(store) => store.get().store.check_version(store_id)?,
            Shards::Remote(nodes) => {
                nodes.get().cluster.check_version(store_id, SystemTime::now())?
            }
        };
        let mut result = Cursor::new(Vec::new());
        let report = decoder.decode_into(answers.iter().map(|answer| &answer[..]), &mut result)?;
        Ok((decoder, result.into_inner(), report, origin))
    })?;
    let value = if decoder.has_keys() {
        Value::of_entries(py, &decoder.entries(&result).or_raise()?)
    } else {
        Value::of_bytes(py, &result, decoder.columns(), decoder.lengths().as_deref())
    };
    let notes = version_note.into_iter().chain(report.notes()).chain(decoder.costs().note());
    Ok(Outcome::new(
        py,
        (decoder.shape().store_id(), release.as_ref()),
        value,
        notes,
        decoder.costs(),
    ))
}
