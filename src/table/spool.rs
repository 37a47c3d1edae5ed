//! Transposes a table through a temporary file: rows go in, and columns come out.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    os::unix::fs::FileExt,
    path::Path,
};

use vsum_engine::unstable::algebra::FieldExt;

use crate::{Decimal, Field, Result, decimal::Reading};

/// The bytes of a spooled cell: 8 for its units and 1 for the cell's scale. The column's scale is
/// not known until the last row has been read.
const CELL: usize = 9;
/// Rows are transposed in blocks of this size.
const BLOCK_BYTES: usize = if cfg!(any(test, fuzzing)) { 200 } else { 64 << 20 };

/// Writes the temporary file: blocks of rows, each stored one column after another.
pub(super) struct Spooler {
    file: BufWriter<File>,
    block: Vec<Vec<u8>>,
    block_rows: usize,
    rows: usize,
}

impl Spooler {
    pub fn new(folder: &Path, columns: usize) -> Result<Self> {
        let file = BufWriter::with_capacity(1 << 20, tempfile::tempfile_in(folder)?);
        Ok(Self {
            file,
            block: vec![Vec::new(); columns],
            block_rows: BLOCK_BYTES.div_ceil(columns * CELL),
            rows: 0,
        })
    }

    /// Appends a row. Units that do not fit 64 bits are truncated, so the caller must refuse a
    /// table that has such a number.
    pub fn push(&mut self, row: &[Reading]) -> Result<()> {
        for (column, Reading { value: number, .. }) in self.block.iter_mut().zip(row) {
            column.extend_from_slice(&(number.units as i64).to_le_bytes());
            column.push(number.scale as u8);
        }
        self.rows += 1;
        if self.rows.is_multiple_of(self.block_rows) { self.write_block() } else { Ok(()) }
    }

    fn write_block(&mut self) -> Result<()> {
        for column in &mut self.block {
            self.file.write_all(column)?;
            column.clear();
        }
        Ok(())
    }

    pub fn finish(mut self, field: Field, scales: Vec<u32>) -> Result<Columns> {
        self.write_block()?;
        let file = self.file.into_inner().map_err(io::IntoInnerError::into_error)?;
        Ok(Columns {
            file,
            field,
            scales,
            block_rows: self.block_rows,
            rows: self.rows,
            cells: Vec::new(),
        })
    }
}

/// A table's columns, as the messages of a store.
pub(crate) struct Columns {
    file: File,
    field: Field,
    scales: Vec<u32>,
    block_rows: usize,
    rows: usize,
    cells: Vec<[u8; CELL]>,
}

impl Columns {
    /// Fills `bytes` from `offset` in a column's symbols, with zeros past its end.
    pub fn read(&mut self, column: usize, offset: usize, bytes: &mut [u8]) -> Result<()> {
        let field = self.field;
        let first = offset / self.field.symbol_bytes();
        let mut row = first;
        let end = self.rows.min(first + bytes.len() / field.symbol_bytes());
        bytes.fill(0);
        while row < end {
            let top = row - row % self.block_rows;
            let height = self.block_rows.min(self.rows - top);
            self.cells.resize(end.min(top + height) - row, [0; CELL]);
            let position = (top * self.scales.len() + column * height + row - top) * CELL;
            self.file.read_exact_at(self.cells.as_flattened_mut(), position as u64)?;
            for &[units @ .., scale] in &self.cells {
                let number =
                    Decimal { units: i64::from_le_bytes(units).into(), scale: scale.into() };
                field.set(bytes, row - first, number.to_element(field, self.scales[column] as i32));
                row += 1;
            }
        }
        Ok(())
    }
}
