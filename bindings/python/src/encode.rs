//! The ways to make a store.

use std::path::PathBuf;

use numpy::PyReadonlyArray1;
use pyo3::{
    prelude::*,
    pybacked::{PyBackedBytes, PyBackedStr},
};
use vsum::{
    Code, Decimal, Files, Input, Keyed, Numbers, Output, Table, feed::Publication, keyed::KeyKind,
};

use crate::{
    field,
    publish::Feed,
    store::Store,
    text_file::TextFile,
    work::{OrRaise, run},
};

/// Where a store goes.
#[derive(FromPyObject)]
pub enum Target {
    Feed(Feed),
    Folder {
        path: PathBuf,
        force: bool,
        nodes: usize,
        need: usize,
        field: u64,
        threads: Option<usize>,
    },
}

impl Target {
    fn encode<'a>(self, py: Python, input: impl FnOnce() -> Input<'a> + Send) -> PyResult<Store> {
        match self {
            Self::Feed(feed) => feed.publish(py, || Publication::dump(input())).map(Store::from),
            Self::Folder { path, force, nodes, need, field: order, threads } => {
                let code = Code::reed_solomon(field(order)?, nodes, need).or_raise()?;
                let output = Output::from(path).force(force);
                run(py, threads, |engine| vsum::Store::encode_with(input(), output, &code, engine))
                    .map(Store::from)
            }
        }
    }
}

#[derive(FromPyObject)]
pub enum Cells<'py> {
    Integers(PyReadonlyArray1<'py, i64>),
    Floats(PyReadonlyArray1<'py, f64>),
    Decimals(Vec<PyBackedStr>),
}

#[pyfunction]
pub fn encode_table(
    py: Python,
    target: Target,
    numbers: Vec<(String, Cells)>,
    labels: Vec<(String, Vec<PyBackedStr>)>,
    round: Option<u32>,
    metadata: String,
) -> PyResult<Store> {
    let parse = |(name, cells): &(String, Cells)| match cells {
        Cells::Decimals(texts) => {
            let parsed: vsum::Result<_> = texts.iter().map(|text| text.parse()).collect();
            parsed.or_raise_with(|cause| {
                format!("column {name:?}: {cause}: scale or round it, or leave it out with skip={name:?}")
            })
        }
        _ => Ok(Vec::new()),
    };
    let decimals: Vec<Vec<Decimal>> = numbers.iter().map(parse).collect::<PyResult<_>>()?;
    let mut table = Table::new().metadata(metadata);
    if let Some(places) = round {
        table = table.round(places);
    }
    for ((name, cells), decimals) in numbers.iter().zip(&decimals) {
        let cells = match cells {
            Cells::Integers(array) => Numbers::Integers(array.as_slice()?),
            Cells::Floats(array) => Numbers::Floats(array.as_slice()?),
            Cells::Decimals(_) => Numbers::Decimals(decimals),
        };
        table = table.numbers(name, cells);
    }
    target.encode(py, || {
        labels.iter().fold(table, |table, (name, cells)| table.labels(name, cells)).into()
    })
}

#[pyfunction]
pub fn encode_csv(
    py: Python,
    target: Target,
    file: TextFile,
    round: Option<u32>,
) -> PyResult<Store> {
    let mut file = file.convert()?.round_to_fit();
    if let Some(places) = round {
        file = file.round(places);
    }
    target.encode(py, || file.into())
}

/// Which of the files below some folders are stored.
#[derive(FromPyObject)]
pub struct Search {
    exclude: Vec<String>,
    exclude_optional: Vec<String>,
    follow_links: bool,
}

impl Search {
    fn apply(&self, mut files: Files) -> vsum::Result<Files> {
        files = self.exclude.iter().try_fold(files, |files, glob| files.exclude(glob))?;
        files = self
            .exclude_optional
            .iter()
            .try_fold(files, |files, glob| files.exclude_optional(glob))?;
        Ok(if self.follow_links { files.follow_links() } else { files })
    }
}

#[pyfunction]
pub fn encode_files(
    py: Python,
    target: Target,
    paths: Vec<PathBuf>,
    search: Search,
    records: Option<usize>,
    pack: bool,
) -> PyResult<Store> {
    let files = search.apply(Files::new(paths)).or_raise()?;
    let files = match records {
        Some(bytes) => files.records(bytes),
        None if pack => files.pack(),
        None => files,
    };
    target.encode(py, || files.into())
}

/// What a keyed store's keys are, and the room that it leaves.
#[derive(FromPyObject)]
pub struct KeyOptions {
    kind: Option<String>,
    to: Option<String>,
    spare: Option<u32>,
    as_written: bool,
    allow_empty: bool,
}

impl KeyOptions {
    fn encode<'a>(
        self,
        py: Python,
        target: Target,
        rows: impl FnOnce() -> Keyed<'a> + Send,
    ) -> PyResult<Store> {
        let kind = self.kind.map(|name| name.parse::<KeyKind>()).transpose().or_raise()?;
        target.encode(py, || {
            let mut rows = kind.into_iter().fold(rows(), Keyed::kind);
            if self.as_written {
                rows = rows.as_written();
            }
            if self.allow_empty {
                rows = rows.allow_empty();
            }
            if let Some(last) = self.to {
                rows = rows.to(last);
            }
            if let Some(percent) = self.spare {
                rows = rows.spare(percent);
            }
            rows.into()
        })
    }
}

/// With no `key`, the file is a list.
#[pyfunction]
pub fn encode_keyed(
    py: Python,
    target: Target,
    file: TextFile,
    key: Option<String>,
    options: KeyOptions,
) -> PyResult<Store> {
    let file = file.convert()?;
    options.encode(py, target, || match key {
        Some(key) => Keyed::rows(file, key),
        None => Keyed::lines(file),
    })
}

/// With no `values`, the keys are a set.
#[pyfunction]
pub fn encode_pairs(
    py: Python,
    target: Target,
    keys: Vec<PyBackedBytes>,
    values: Option<Vec<PyBackedBytes>>,
    options: KeyOptions,
) -> PyResult<Store> {
    options.encode(py, target, || match &values {
        Some(values) => Keyed::pairs(keys.iter().zip(values)),
        None => Keyed::set(&keys),
    })
}

#[pyfunction]
pub fn renew(py: Python, feed: Feed) -> PyResult<Store> {
    feed.publish(py, Publication::renewal).map(Store::from)
}

#[pyfunction]
pub fn publish_as_before(
    py: Python,
    feed: Feed,
    files: Vec<TextFile>,
    round: Option<u32>,
    as_written: bool,
) -> PyResult<Store> {
    let convert = |file: TextFile| {
        let file = round.into_iter().fold(file.convert()?, vsum::table::TextFile::round);
        Ok(if as_written { file.as_written() } else { file })
    };
    let files = files.into_iter().map(convert).collect::<PyResult<Vec<_>>>()?;
    feed.publish(py, || Publication::dump_as_before(files)).map(Store::from)
}
