//! The ways to make a store.

use std::path::PathBuf;

use numpy::PyReadonlyArray1;
use pyo3::{
    prelude::*,
    pybacked::{PyBackedBytes, PyBackedStr},
};
use vsum::{Code, Csv, Decimal, Files, Input, Keyed, Numbers, Output, Table};

use crate::{
    field,
    store::Store,
    work::{OrRaise, run},
};

/// Where a store goes, and its code.
#[derive(FromPyObject)]
pub struct Target {
    path: PathBuf,
    force: bool,
    nodes: usize,
    need: usize,
    field: u64,
    threads: Option<usize>,
}

impl Target {
    fn encode<'a>(self, py: Python, input: impl FnOnce() -> Input<'a> + Send) -> PyResult<Store> {
        let code = Code::reed_solomon(field(self.field)?, self.nodes, self.need).or_raise()?;
        let output = Output::from(self.path).force(self.force);
        run(py, self.threads, |engine| vsum::Store::encode_with(input(), output, &code, engine))
            .map(Store)
    }
}

/// A text file, and how to read it.
#[derive(FromPyObject)]
pub struct TextFile {
    path: PathBuf,
    delimiter: Option<char>,
    encoding: Option<String>,
    header_line: Option<usize>,
    decimal_comma: Option<bool>,
    missing_is_zero: bool,
    missing_marks: Vec<String>,
    labels: Vec<String>,
    skip: Vec<String>,
}

impl TextFile {
    pub fn csv(self) -> PyResult<Csv> {
        let mut csv = self.header_line.into_iter().fold(Csv::new(self.path), Csv::header_line);
        csv = self.delimiter.into_iter().try_fold(csv, Csv::delimiter).or_raise()?;
        csv = self.encoding.as_deref().into_iter().try_fold(csv, Csv::encoding).or_raise()?;
        csv = self.decimal_comma.into_iter().fold(csv, Csv::decimal_comma);
        csv = self.missing_marks.into_iter().fold(csv, Csv::missing_mark);
        csv = self.labels.into_iter().fold(csv, Csv::label);
        csv = self.skip.into_iter().fold(csv, Csv::skip);
        Ok(if self.missing_is_zero { csv.missing_zero() } else { csv })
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
    let parse = |(_, cells): &(String, Cells)| match cells {
        Cells::Decimals(texts) => texts.iter().map(|text| text.parse()).collect(),
        _ => Ok(Vec::new()),
    };
    let decimals: Vec<Vec<Decimal>> =
        numbers.iter().map(parse).collect::<vsum::Result<_>>().or_raise()?;
    let mut table = round.into_iter().fold(Table::new().metadata(metadata), Table::round);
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
    let csv = round.into_iter().fold(file.csv()?.round_to_fit(), Csv::round);
    target.encode(py, || csv.into())
}

#[pyfunction]
pub fn encode_files(
    py: Python,
    target: Target,
    paths: Vec<PathBuf>,
    exclude: Vec<String>,
    records: Option<usize>,
    pack: bool,
) -> PyResult<Store> {
    let files =
        exclude.iter().try_fold(Files::new(paths), |files, glob| files.exclude(glob)).or_raise()?;
    let files = records.into_iter().fold(if pack { files.pack() } else { files }, Files::records);
    target.encode(py, || files.into())
}

/// With no `key`, each line of the file is one.
#[pyfunction]
pub fn encode_keyed(
    py: Python,
    target: Target,
    file: TextFile,
    key: Option<String>,
    spare: Option<u32>,
) -> PyResult<Store> {
    let csv = file.csv()?;
    target.encode(py, || {
        let rows = match key {
            Some(key) => Keyed::rows(csv, key),
            None => Keyed::lines(csv),
        };
        spare.into_iter().fold(rows, Keyed::spare).into()
    })
}

/// With no `values`, the keys are a set.
#[pyfunction]
pub fn encode_pairs(
    py: Python,
    target: Target,
    keys: Vec<PyBackedBytes>,
    values: Option<Vec<PyBackedBytes>>,
    spare: Option<u32>,
) -> PyResult<Store> {
    target.encode(py, || {
        let rows = match &values {
            Some(values) => Keyed::pairs(keys.iter().zip(values)),
            None => Keyed::set(&keys),
        };
        spare.into_iter().fold(rows, Keyed::spare).into()
    })
}
