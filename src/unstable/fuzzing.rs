//! What the fuzz targets need beyond the public API.

#![allow(missing_docs)]

#[cfg(feature = "http")]
pub use self::settings::*;
#[cfg(feature = "store")]
pub use self::{keyed::*, releases::*, tables::*};

#[cfg(feature = "http")]
mod settings {
    use std::path::Path;

    use crate::{Result, session::Profile};

    /// Reads a profile, in whose folder every file holds `contents`.
    pub fn read_profile(toml: &[u8], contents: &[u8]) -> Result<Profile> {
        Profile::parse(toml, Path::new("folder"), |_| Ok(contents.to_vec().into()))
    }

    /// The number of tokens in a node's file.
    pub fn count_tokens(text: &str) -> Result<usize> {
        Ok(crate::server::parse_tokens(text)?.len())
    }
}

#[cfg(feature = "store")]
mod releases {
    use std::time::SystemTime;

    use crate::{
        Result,
        feed::{Document, PublicKey, Release, Signed},
    };

    /// Reads a release as if its signature had passed, and gives it with its number of nodes.
    pub fn read_release(json: &[u8]) -> Result<(Release, usize)> {
        let document: Document = Document::parse(json)?;
        Ok((document.at(SystemTime::now()), document.nodes()))
    }

    /// Checks a release as a node sends it, and gives the bytes that were signed.
    pub fn check_release(joined: &[u8], number: u64, key: PublicKey) -> Result<Vec<u8>> {
        let signed = Signed::split(joined);
        signed.open(number, &[key])?;
        Ok(signed.json)
    }
}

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
        keyed::{
            kind::KeyKind,
            pages::{
                page,
                rows::{KeyNames, RowFormat},
            },
        },
        table::{Earlier, KeyedFile, RowWriter},
    };

    /// Each entry of a page, as its key and then its rows. It also tries every kind of key and every form of
    /// row on them.
    pub fn read_page(bytes: &[u8]) -> Result<Vec<Vec<&[u8]>>> {
        let csv = |count, to_column| RowFormat::Csv {
            columns: vec![String::new(); count],
            key_column: count / 2,
            has_header: true,
            to_column,
        };
        let formats = [
            RowFormat::Set,
            RowFormat::Values,
            RowFormat::Counts,
            RowFormat::JsonLines { member: "id".into(), to_member: None },
            csv(1, None),
            csv(3, None),
            csv(3, Some(0)),
        ];
        let entries = page::entries(bytes).collect::<Result<Vec<_>>>()?;
        for (entry, &kind) in entries.iter().zip(KeyKind::ALL.iter().cycle()) {
            let _ = (kind.span(entry.key), kind.width(entry.key));
            for format in formats.iter().filter(|format| format.is_sound(kind)) {
                if let Ok(checked) = format.check(kind, *entry) {
                    let _ = RowWriter::exact(format, Vec::new())?.write(&checked);
                }
            }
        }
        Ok(entries
            .into_iter()
            .map(|entry| [entry.key].into_iter().chain(entry.rows()).collect())
            .collect())
    }

    /// The normal form of an entry.
    pub fn normal_form(kind: KeyKind, entry: &[u8]) -> Option<Vec<u8>> {
        let stored = kind.stored(entry).ok()?;
        Some(kind.shown(&stored).expect("a stored key can be shown").into())
    }

    /// Whether an entry holds a key that is looked up, if both are of the kind.
    pub fn holds(kind: KeyKind, entry: &[u8], key: &[u8]) -> Option<bool> {
        let (stored, point) = (kind.stored(entry).ok()?, kind.point(key).ok()?);
        let span = kind.span(&stored).expect("a stored key has a span");
        Some(*span.first <= *point && *point <= *span.last)
    }

    /// Each row that was read, after its key's normal form; and the file that `restore` would write.
    pub type Read = (Vec<(Vec<u8>, Row)>, Vec<u8>);

    /// Reads a list, or with `key` CSV or JSON Lines. `settings` may say how.
    pub fn read_keyed(
        bytes: &[u8],
        (kind, key): (KeyKind, Option<&str>),
        settings: impl FnOnce(TextFile) -> TextFile,
    ) -> Result<Read> {
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(bytes)?;
        let (engine, scratch) = (Engine::default(), std::env::temp_dir());
        let TextFile { path, format } = settings(TextFile::new(file.path()));
        let file = KeyedFile::open(
            &TextFile { path, format: format.for_keys() },
            kind,
            &scratch,
            &engine,
        )?;
        let mut entries = Vec::new();
        let mut put = |key: &[u8], row: Option<&[u8]>| {
            page::push_entry(&mut entries, key, row);
            Ok(())
        };
        let format = match key {
            Some(key) => {
                file.rows(KeyNames { key, to: None }, Earlier::None, &mut Vec::new(), &mut put)?.0
            }
            None => file.lines(None, &mut Vec::new(), &mut put)?.0,
        };
        let (mut rows, mut written) = (Vec::new(), Vec::new());
        let mut writer = RowWriter::exact(&format, &mut written)?;
        for entry in page::entries(&entries) {
            let entry = format.check(kind, entry?).expect("it was packed in this format");
            writer.write(&entry)?;
            rows.extend(entry.unpack(&format).map(|row| (entry.key.clone(), row)));
        }
        writer.finish()?;
        Ok((rows, written))
    }
}
