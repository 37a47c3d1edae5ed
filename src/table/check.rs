//! Imports a file and exports its columns. Tests and fuzzing share it.

use std::io::Cursor;

pub(crate) use super::format::Format;
use super::{Export, Imported, import::import};
use crate::{Code, Field, Result, error::Level};

/// The table as plain CSV, and the notes on it.
pub(crate) fn round_trip(
    bytes: impl AsRef<[u8]>,
    format: &Format,
) -> Result<(String, Vec<String>)> {
    let Imported { table, mut columns, notes, .. } = import(
        &mut Cursor::new(bytes),
        format,
        &Code::reed_solomon(Field::P61, 3, 2)?,
        &std::env::temp_dir(),
    )?;
    let mut symbols = vec![0; table.columns.len() * table.rows * 8];
    for (column, bytes) in symbols.chunks_mut(table.rows * 8).enumerate() {
        let (first, rest) = bytes.split_at_mut(8);
        columns.read(column, 0, first)?;
        columns.read(column, 8, rest)?;
    }
    let notes =
        notes.iter().filter(|note| note.level == Level::Note).map(|note| note.message.to_string());
    let mut csv = Vec::new();
    Export::of_table(&table, Field::P61).write(Cursor::new(symbols), &mut csv)?;
    Ok((String::from_utf8(csv).expect("an export is UTF-8"), notes.collect()))
}
