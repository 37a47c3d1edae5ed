//! Imports a file and exports its columns. Tests and fuzzing share it.

use std::io::Cursor;

use super::{Format, Text, export::Export, import};
use crate::{Field, Result, store::Source};

pub(crate) fn round_trip(
    bytes: impl AsRef<[u8]>,
    format: &Format,
    label: Option<&str>,
) -> Result<String> {
    let text = Text::new(Cursor::new(bytes.as_ref().to_vec()), format.encoding)?;
    let ((table, mut columns), _) = import(text, format, label, Field::P61, &std::env::temp_dir())?;
    let mut symbols = vec![0; table.columns.len() * table.rows * 8];
    for (column, bytes) in symbols.chunks_mut(table.rows * 8).enumerate() {
        let (first, rest) = bytes.split_at_mut(8);
        columns.read(column, 0, first)?;
        columns.read(column, 8, rest)?;
    }
    let columns = table.columns.iter().map(|column| (&*column.name, column.scale)).collect();
    let export = Export {
        field: Field::P61,
        rows: table.rows,
        label: table.label.as_ref(),
        columns,
        to_terminal: false,
    };
    let mut csv = Vec::new();
    export.write(Cursor::new(symbols), &mut csv)?;
    Ok(String::from_utf8(csv).expect("an export is UTF-8"))
}
