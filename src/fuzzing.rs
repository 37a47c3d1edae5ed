//! What the fuzz targets need beyond the public API.

#![allow(missing_docs)]

#[cfg(feature = "store")]
pub use self::{keyed::*, tables::*};
pub use crate::kernel::check::Case;

#[cfg(feature = "store")]
mod tables {
    use crate::{
        Result,
        decimal::Mark,
        table::check::{Format, round_trip},
    };

    /// Imports a table and exports it again, with every setting worked out from the file.
    pub fn guess_table(bytes: &[u8]) -> Result<String> {
        Ok(round_trip(bytes, &Format::default())?.0)
    }

    /// The same for plain CSV, with nothing left to work out but which columns are labels.
    pub fn read_plain_table(text: &str) -> Result<String> {
        let format = Format {
            encoding: Some(encoding_rs::UTF_8),
            delimiter: Some(b','),
            mark: Some(Mark::Point),
            header_line: Some(1),
            ..Format::default()
        };
        Ok(round_trip(text, &format)?.0)
    }
}

#[cfg(feature = "store")]
mod keyed {
    use std::io::Write;

    use crate::{
        Engine, Result, Row, TextFile,
        pages::{page, rows::RowFormat},
        table::{KeyedFile, RowWriter},
    };

    /// Each entry of a page, as its key and then its rows. It also tries every form of row on them.
    pub fn read_page(bytes: &[u8]) -> Result<Vec<Vec<&[u8]>>> {
        let csv = |count| RowFormat::Csv {
            columns: vec![String::new(); count],
            key_column: count / 2,
            has_header: true,
        };
        let formats = [
            RowFormat::Set,
            RowFormat::Values,
            RowFormat::JsonLines { member: "id".into() },
            csv(1),
            csv(3),
        ];
        let entries = page::entries(bytes).collect::<Result<Vec<_>>>()?;
        for (entry, format) in
            entries.iter().flat_map(|entry| formats.iter().map(move |format| (entry, format)))
        {
            if let Ok(rows) = format.unpack(*entry) {
                let _ = RowWriter::exact(format, Vec::new())?.write(entry.key, rows);
            }
        }
        Ok(entries
            .into_iter()
            .map(|entry| [entry.key].into_iter().chain(entry.rows()).collect())
            .collect())
    }

    /// The rows of a file whose key is `id`, and the file that `restore` would write of them. With
    /// `is_restored` the file is read as such a one, with nothing left to work out.
    pub fn read_keyed(bytes: &[u8], is_restored: bool) -> Result<(Vec<Row>, Vec<u8>)> {
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(bytes)?;
        let mut csv = TextFile::new(file.path());
        if is_restored
            && serde_json::Deserializer::from_slice(bytes)
                .into_iter::<serde::de::IgnoredAny>()
                .any(|line| line.is_err())
        {
            csv = csv.delimiter(',')?.header_line(1);
        }
        let mut entries = Vec::new();
        let engine = Engine::default();
        let format = KeyedFile::open(&csv, file.path(), &engine)?.rows(
            "id",
            None,
            &mut Vec::new(),
            &mut |key, row| {
                page::push_entry(&mut entries, key, row);
                Ok(())
            },
        )?;
        let (mut rows, mut written) = (Vec::new(), Vec::new());
        let mut writer = RowWriter::exact(&format, &mut written)?;
        for entry in page::entries(&entries) {
            let entry = entry?;
            let own: Vec<_> = format.unpack(entry).expect("it was packed in this format").collect();
            writer.write(entry.key, own.iter().cloned())?;
            rows.extend(own);
        }
        writer.finish()?;
        Ok((rows, written))
    }
}
