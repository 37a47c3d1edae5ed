//! Writes columns of fixed-point numbers as CSV that is safe to open in a spreadsheet.

use std::{
    borrow::Cow,
    fmt::Write as _,
    io::{Read, Seek, SeekFrom, Write},
};

use vsum_engine::unstable::algebra::FieldExt;

use crate::{
    Column, Decimal, Field, Labels, Result,
    decimal::Mark,
    error::{ensure, error},
    manifest::contents::Table,
};

/// Columns are transposed back into rows in blocks of this size.
const BLOCK_BYTES: usize = if cfg!(any(test, fuzzing)) { 100 } else { 32 << 20 };

impl Column {
    /// Writes a decoded result as CSV: a header, and then each row's labels and value. Text that a
    /// spreadsheet would run as a formula gets a leading `'`.
    ///
    /// `result` is read whole, from its start, whatever its current position.
    ///
    /// # Errors
    ///
    /// - [`Mismatch`] if the result does not have a value for each row of labels.
    /// - [`Io`] if reading or writing fails.
    ///
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Mismatch`]: crate::ErrorKind::Mismatch
    pub fn write_csv(&self, result: impl Read + Seek, output: impl Write) -> Result<()> {
        Self::write_all_csv(std::slice::from_ref(self), result, output)
    }

    /// Like [`Column::write_csv`], with a value in each row for each of a result's
    /// [columns](crate::Fetched::columns).
    ///
    /// # Errors
    ///
    /// As for [`Column::write_csv`], and `Invalid` if there are no columns.
    pub fn write_all_csv(
        columns: &[Self],
        mut result: impl Read + Seek,
        output: impl Write,
    ) -> Result<()> {
        let first =
            columns.first().ok_or_else(|| error!(Invalid, "the result is not a table's"))?;
        let (field, labels) = (first.field, first.labels());
        let rows = result.seek(SeekFrom::End(0))? as usize / field.symbol_bytes() / columns.len();
        ensure!(
            labels.is_none_or(|labels| labels.has_rows(rows)),
            Mismatch,
            "the result is not as long as the table"
        );
        let columns = columns.iter().map(|own| (own.name(), own.scale())).collect();
        Export { field, rows, labels, columns }.write(result, output)
    }
}

pub(crate) struct Export<'a> {
    pub field: Field,
    pub rows: usize,
    pub labels: Option<&'a Labels>,
    /// Each column's name and scale.
    pub columns: Vec<(&'a str, i32)>,
}

impl<'a> Export<'a> {
    pub fn of_table(table: &'a Table, field: Field) -> Self {
        let columns = table.columns.iter().map(|column| (&*column.name, column.scale)).collect();
        Self { field, rows: table.rows, labels: table.label.as_ref(), columns }
    }

    /// Writes the columns whose symbols lie one column after another in `symbols`.
    pub fn write(&self, mut symbols: impl Read + Seek, output: impl Write) -> Result<()> {
        let mut csv = csv::Writer::from_writer(output);
        let symbol = self.field.symbol_bytes();
        let headings = self.labels.map_or(&[][..], Labels::names);
        let names =
            headings.iter().map(String::as_str).chain(self.columns.iter().map(|column| column.0));
        csv.write_record(names.map(|name| inert(name).into_owned())).map_err(io_cause)?;
        let mut labels = self.labels.into_iter().flat_map(Labels::iter);
        let block_rows = BLOCK_BYTES.div_ceil(self.columns.len() * symbol);
        let mut block = Vec::new();
        let mut number = String::new();
        for top in (0..self.rows).step_by(block_rows) {
            let height = block_rows.min(self.rows - top);
            block.resize(self.columns.len() * height * symbol, 0);
            for (column, part) in block.chunks_mut(height * symbol).enumerate() {
                symbols.seek(SeekFrom::Start(((column * self.rows + top) * symbol) as u64))?;
                symbols.read_exact(part)?;
            }
            for row in 0..height {
                for label in labels.by_ref().take(headings.len()) {
                    csv.write_field(&*inert(label)).map_err(io_cause)?;
                }
                for (column, &(_, scale)) in self.columns.iter().enumerate() {
                    let value = Decimal::of_element(
                        self.field,
                        self.field.get(&block, column * height + row),
                        scale,
                    );
                    number.clear();
                    write!(number, "{value}").expect("a string takes anything");
                    csv.write_field(&number).map_err(io_cause)?;
                }
                csv.write_record(None::<&[u8]>).map_err(io_cause)?;
            }
        }
        Ok(csv.flush()?)
    }
}

/// Text that a spreadsheet will not run as a formula.
pub(super) fn inert(text: &str) -> Cow<'_, str> {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@'])
        && Decimal::parse(text, Mark::Point).is_err();
    if is_formula { format!("'{text}").into() } else { text.into() }
}

/// Whether a cell is what [`inert`] makes of a formula.
pub(super) fn is_guarded(cell: &str) -> bool {
    cell.strip_prefix('\'').is_some_and(|rest| inert(rest) == cell)
}

/// Takes the I/O error out of a CSV error, so that the caller can still recognise a broken pipe.
pub(super) fn io_cause(error: csv::Error) -> std::io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(cause) => cause,
        other => std::io::Error::other(format!("{other:?}")),
    }
}
