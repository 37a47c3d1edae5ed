//! A store on this machine.

use std::path::PathBuf;

use pyo3::{prelude::*, pybacked::PyBackedBytes};
use vsum::{Changes, Output, Problem};

use crate::{
    manifest::Manifest,
    release::Release,
    text_file::TextFile,
    words::{self, Worded},
    work::{OrRaise, run},
};

#[pyclass(frozen)]
pub struct Store(pub vsum::Store);

/// What an update changes.
#[derive(FromPyObject)]
struct Update {
    delete: Vec<PyBackedBytes>,
    delete_file: Option<TextFile>,
    put: Vec<(PyBackedBytes, PyBackedBytes)>,
    put_file: Option<TextFile>,
    spare: Option<u32>,
    as_written: bool,
}

type Problems = Vec<(PathBuf, Option<usize>, String)>;

fn listed(py: Python, problems: Vec<Problem>) -> Problems {
    problems
        .into_iter()
        .map(|problem| (problem.path, problem.node, words::message(py, problem.cause.message())))
        .collect()
}

impl Store {
    fn run<T: Send>(
        &self,
        py: Python,
        threads: Option<usize>,
        work: impl FnOnce(vsum::Store) -> vsum::Result<T> + Send,
    ) -> PyResult<T> {
        run(py, threads, |engine| work(self.0.clone().with_engine(engine)))
    }
}

#[pymethods]
impl Store {
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        run(py, Some(1), |_| vsum::Store::open(path)).map(Self)
    }

    fn manifest(&self) -> Manifest {
        Manifest(self.0.manifest().clone())
    }

    fn release(&self) -> Option<Release> {
        self.0.release().map(Into::into)
    }

    fn notes(&self, py: Python) -> Vec<Worded> {
        self.0.typed_notes().iter().map(|note| words::note(py, note)).collect()
    }

    fn skipped(&self) -> PyResult<Vec<String>> {
        self.0.skipped().or_raise()
    }

    fn verify(&self, py: Python, threads: Option<usize>) -> PyResult<Problems> {
        self.run(py, threads, |store| store.verify()).map(|problems| listed(py, problems))
    }

    fn repair(&self, py: Python, threads: Option<usize>) -> PyResult<Problems> {
        self.run(py, threads, |mut store| store.repair()).map(|problems| listed(py, problems))
    }

    fn restore(
        &self,
        py: Python,
        threads: Option<usize>,
        path: PathBuf,
        force: bool,
    ) -> PyResult<Vec<String>> {
        self.run(py, threads, |mut store| store.restore(Output::from(path).force(force)))
    }

    fn update(
        &self,
        py: Python,
        threads: Option<usize>,
        update: Update,
        path: PathBuf,
        force: bool,
    ) -> PyResult<Self> {
        let mut changes = update.delete.iter().fold(Changes::new(), Changes::delete);
        changes = update.put.iter().fold(changes, |changes, (key, value)| changes.put(key, value));
        if let Some(file) = update.delete_file {
            changes = changes.delete_file(file.convert()?);
        }
        if let Some(file) = update.put_file {
            changes = changes.put_file(file.convert()?);
        }
        if update.as_written {
            changes = changes.as_written();
        }
        if let Some(percent) = update.spare {
            changes = changes.spare(percent);
        }
        self.run(py, threads, |store| store.update(changes, Output::from(path).force(force)))
            .map(Self)
    }
}
