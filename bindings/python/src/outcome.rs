//! Results and costs, in the plain shapes that the Python half dresses up.

use numpy::{IntoPyArray, PyArray1};
use pyo3::{prelude::*, types::PyBytes};
use vsum::{Column, Entries, Fetched, Row, error::Note};

use crate::{
    release::Release,
    words::{self, Worded},
};

#[derive(IntoPyObject)]
pub struct Costs {
    scheme: String,
    upload_bytes: u128,
    download_bytes: u128,
    rate: String,
    work: f64,
    tags: usize,
}

impl From<vsum::Costs> for Costs {
    fn from(costs: vsum::Costs) -> Self {
        let vsum::Costs { scheme, upload_bytes, download_bytes, rate, work, tags, .. } = costs;
        Self {
            scheme: scheme.to_string(),
            upload_bytes,
            download_bytes,
            rate: rate.to_string(),
            work,
            tags,
        }
    }
}

#[derive(IntoPyObject)]
pub struct Outcome<'py> {
    store_id: [u8; 16],
    release: Option<Release>,
    value: Value<'py>,
    notes: Vec<Worded>,
    costs: Costs,
}

impl<'py> Outcome<'py> {
    pub fn new(
        py: Python,
        (store_id, release): ([u8; 16], Option<&vsum::feed::Release>),
        value: Value<'py>,
        notes: impl Iterator<Item = Note>,
        costs: vsum::Costs,
    ) -> Self {
        let notes = notes.map(|note| words::note(py, &note)).collect();
        Self { store_id, release: release.map(Into::into), value, notes, costs: costs.into() }
    }

    pub fn of<T>(py: Python, fetched: &Fetched<T>, value: Value<'py>) -> Self {
        Self::new(
            py,
            (fetched.store_id, fetched.release.as_ref()),
            value,
            fetched.notes(),
            fetched.costs.clone(),
        )
    }
}

#[derive(IntoPyObject)]
pub enum Value<'py> {
    Bytes(Bound<'py, PyBytes>),
    Several(Vec<Bound<'py, PyBytes>>),
    /// One column or sum of a table, or else a list of sums, which may have only one.
    Table {
        columns: Vec<Numbers<'py>>,
        is_list: bool,
    },
    /// The names of the cells, and what each key found.
    Entries(Vec<String>, Vec<Found<'py>>),
}

/// Each value is its units over ten to the power of `places`.
#[derive(IntoPyObject)]
pub struct Numbers<'py> {
    name: String,
    units: Bound<'py, PyArray1<i64>>,
    places: i32,
    greatest_error: String,
}

#[derive(IntoPyObject)]
pub struct Found<'py> {
    key: Bound<'py, PyBytes>,
    rows: Vec<PyRow<'py>>,
    matches: Vec<String>,
    /// Why the key is invalid, if it is.
    error: Option<String>,
}

#[derive(IntoPyObject)]
pub enum PyRow<'py> {
    Member(bool),
    Cells(Vec<String>),
    Json(String),
    Value(Bound<'py, PyBytes>),
}

impl<'py> Value<'py> {
    pub fn of_bytes(
        py: Python<'py>,
        result: &[u8],
        columns: &[Column],
        lengths: Option<&[usize]>,
    ) -> Self {
        let (whole, mut rest) = ([result.len()], result);
        let parts = lengths.unwrap_or(&whole).iter().filter_map(|&length| rest.split_off(..length));
        let numbers = |(column, part): (&Column, &[u8])| {
            let units: Vec<_> = column.units(part).collect();
            Numbers {
                name: column.name().to_owned(),
                units: units.into_pyarray(py),
                places: column.scale(),
                greatest_error: column.greatest_error().to_string(),
            }
        };
        match (columns, lengths) {
            ([], None) => Self::Bytes(PyBytes::new(py, result)),
            ([], Some(_)) => Self::Several(parts.map(|part| PyBytes::new(py, part)).collect()),
            _ => Self::Table {
                columns: columns.iter().zip(parts).map(numbers).collect(),
                is_list: lengths.is_some(),
            },
        }
    }

    pub fn of_entries(py: Python<'py>, entries: &Entries) -> Self {
        let convert = |row| match row {
            Row::Cells(cells) => PyRow::Cells(cells),
            Row::Json(line) => PyRow::Json(line),
            Row::Value(bytes) => PyRow::Value(PyBytes::new(py, &bytes)),
            _ => PyRow::Member(true),
        };
        let keys = entries.rows_by_key().zip(entries.matches_by_key()).zip(entries.errors_by_key());
        let keys = keys.map(|(((key, rows), matches), error)| Found {
            error: error.map(|cause| words::message(py, cause)),
            key: PyBytes::new(py, key),
            rows: rows.map(convert).collect(),
            matches: matches.map(String::from).collect(),
        });
        Self::Entries(entries.columns().to_vec(), keys.collect())
    }
}
