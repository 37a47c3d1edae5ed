//! A store on this machine.

use std::path::PathBuf;

use pyo3::{prelude::*, pybacked::PyBackedBytes};
use vsum::{Changes, Output, Problem, error::Note, feed::Publication};

use crate::{
    manifest::Manifest,
    publish::Feed,
    release::Release,
    text_file::TextFile,
    words::{self, Worded},
    work::{OrRaise, run},
};

#[pyclass(frozen)]
pub struct Store {
    pub store: vsum::Store,
    /// What was said when it was made, published or opened.
    pub notes: Vec<Note>,
}

impl From<vsum::Store> for Store {
    fn from(store: vsum::Store) -> Self {
        Self { notes: store.typed_notes().to_vec(), store }
    }
}

impl From<(vsum::Store, Vec<Note>)> for Store {
    fn from((store, notes): (vsum::Store, Vec<Note>)) -> Self {
        Self { store, notes }
    }
}

/// Where a new version goes.
#[derive(FromPyObject)]
enum Destination {
    Feed(Feed),
    Folder(PathBuf),
}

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
        run(py, threads, |engine| work(self.store.clone().with_engine(engine)))
    }
}

#[pymethods]
impl Store {
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        run(py, Some(1), |_| vsum::Store::open(path)).map(Self::from)
    }

    fn manifest(&self) -> Manifest {
        Manifest(self.store.manifest().clone())
    }

    fn release(&self) -> Option<Release> {
        self.store.release().map(Into::into)
    }

    fn notes(&self, py: Python) -> Vec<Worded> {
        self.notes.iter().map(|note| words::note(py, note)).collect()
    }

    fn skipped(&self) -> PyResult<Vec<String>> {
        self.store.skipped().or_raise()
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
        path: Destination,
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
        match path {
            Destination::Feed(feed) => {
                feed.publish(py, || Publication::changes(changes)).map(Self::from)
            }
            Destination::Folder(path) => {
                let output = Output::from(path).force(force);
                self.run(py, threads, |store| store.update(changes, output)).map(Self::from)
            }
        }
    }
}
