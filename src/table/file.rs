//! A text file, and the caller's settings for reading it.

use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use vsum_engine::unstable::bulk::{Cancelling, EngineExt};

use super::{
    Imported,
    catalogue::{Catalogue, read_catalogue},
    format::Format,
    import::import,
    source::Source,
    weights::read_weights,
};
use crate::{
    Code, Engine, Function, Manifest, Result,
    client::exact::check_places,
    decimal::Mark,
    error::{Context, Level, Message, Note, ensure, error, message},
};

const STDIN_NAME: &str = "stdin";

/// A text file, with the settings for reading it. CSV may hold a table for
/// [`Store::encode`](crate::Store::encode), weights, or a catalogue. A [`Keyed`](crate::Keyed) store is
/// made from CSV, JSON Lines or a list. It may be compressed with gzip. `Csv` is another name for this type.
///
/// It is UTF-8, unless it has a byte-order mark or is given an [encoding](TextFile::encoding). The delimiter,
/// decimal mark, header and columns of text are worked out from the file.
/// An ambiguous file is refused, and the error has a [hint](crate::error::Hint) for the setting to use:
/// `--header-line` is [`TextFile::header_line`], and so on. Nothing is rounded, filled in or left out
/// unless you ask.
#[derive(Debug, Clone)]
#[must_use]
pub struct TextFile {
    pub(crate) path: PathBuf,
    pub(crate) format: Format,
}

impl TextFile {
    /// The file at this path. `-` is standard input, except for weights and catalogues.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().to_owned(), format: Format::default() }
    }

    /// The text encoding, by a name such as `utf-16le` or `windows-1250`.
    ///
    /// # Errors
    ///
    /// [`Invalid`] if no encoding has this name.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn encoding(mut self, name: &str) -> Result<Self> {
        let found = Encoding::for_label_no_replacement(name.as_bytes());
        let unknown =
            || error!(Invalid, "give an encoding such as utf-8, utf-16le or windows-1252");
        self.format.encoding = Some(found.ok_or_else(unknown)?);
        Ok(self)
    }

    /// The ASCII character between cells. If it is a space and the columns are aligned with spaces,
    /// a run of spaces counts as one.
    ///
    /// # Errors
    ///
    /// [`Invalid`] if the character is not ASCII, or is a quote or a line end.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn delimiter(mut self, delimiter: char) -> Result<Self> {
        ensure!(
            delimiter.is_ascii() && !matches!(delimiter, '"' | '\r' | '\n'),
            Invalid,
            "a delimiter is one ASCII character, and not a quote or a line end"
        );
        self.format.delimiter = Some(delimiter as u8);
        Ok(self)
    }

    /// Whether numbers are written as `1.234,5`, and not as `1,234.5`.
    pub fn decimal_comma(mut self, is_comma: bool) -> Self {
        self.format.mark = Some(if is_comma { Mark::Comma } else { Mark::Point });
        self
    }

    /// The line of the header, from 1, or 0 if there is none. Lines above it are left out.
    pub fn header_line(mut self, line: usize) -> Self {
        self.format.header_line = Some(line);
        self
    }

    /// How many rows a table's header has. The names are those of the first, and the others only tell repeated
    /// names apart.
    pub fn header_rows(mut self, rows: usize) -> Self {
        self.format.header_rows = Some(rows);
        self
    }

    /// Reads an empty cell, or one such as `NA`, as 0.
    pub fn missing_zero(mut self) -> Self {
        self.format.missing_is_zero = true;
        self
    }

    /// Counts cells with this text as missing too.
    pub fn missing_mark(mut self, text: impl Into<String>) -> Self {
        self.format.missing_marks.push(text.into());
        self
    }

    /// Keeps a table's column as text, which is **public**. Any column of text but the first must be a label or
    /// [skipped](TextFile::skip). Give its name, or its number from 1.
    pub fn label(mut self, column: impl Into<String>) -> Self {
        self.format.labels.push(column.into());
        self
    }

    /// Reads a table's column as numbers, although it has leading zeros as codes do. Give its name, or its
    /// number from 1.
    pub fn numeric(mut self, column: impl Into<String>) -> Self {
        self.format.numeric.push(column.into());
        self
    }

    /// The column of a weights file that has the weights, if several have numbers. Give its name, or its
    /// number from 1.
    pub fn weight_column(mut self, column: impl Into<String>) -> Self {
        self.format.weight_column = Some(column.into());
        self
    }

    /// Leaves out a column, or a member of JSON Lines. Give its name, or a column's number from 1. It is an
    /// error if the file has none such.
    pub fn skip(mut self, column: impl Into<String>) -> Self {
        self.format.skipped.push(column.into());
        self
    }

    /// Leaves out lines that start with this mark. With [`TextFile::header_line`], that one line may be a
    /// comment that holds the header.
    ///
    /// In a list with a [kind](crate::Keyed::kind) of key, the marks that are given replace `#`, `!`, `;` and
    /// `//`, and may also follow an entry. The empty mark then says that there are no comments.
    pub fn comment(mut self, mark: impl Into<String>) -> Self {
        self.format.comment_marks.push(mark.into());
        self
    }

    /// Leaves out the lines of a keyed store's file that are no entries, with a note that counts them.
    /// Without this, the first such line is an error.
    pub fn skip_invalid(mut self) -> Self {
        self.format.skips_invalid = true;
        self
    }

    /// Takes keys and cells as they are written, although they look like a mistake: padded, say, or the lines
    /// of some other form of list.
    pub fn as_written(mut self) -> Self {
        self.format.is_as_written = true;
        self
    }

    /// Rounds every number to so many decimal places, exactly and half to even.
    pub fn round(mut self, places: u32) -> Self {
        self.format.round = Some(places);
        self
    }

    /// Rounds a table only if its decimal places would leave too few digits for weights, as those of
    /// floats do. Each column with decimal places is then stored as [floats](crate::Numbers::Floats) are.
    pub fn round_to_fit(mut self) -> Self {
        self.format.rounds_to_fit = true;
        self
    }

    /// Reads rows of a name and a weight, with or without a header, as [`Manifest::weights`] would
    /// take them. It also gives notes on what it left out, such as a title.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] if the file is ambiguous or badly formed, or a name is unknown or repeated.
    /// - [`Limit`] if a line is too long, or the sum could be too large for the field.
    /// - [`Io`] if the file cannot be read.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Io`]: crate::ErrorKind::Io
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn read_weights(&self, manifest: &Manifest) -> Result<(Function, Vec<String>)> {
        let (function, notes) = self.weights_in(&mut self.open()?, manifest)?;
        Ok((function, notes.iter().map(Note::to_string).collect()))
    }

    pub(super) fn weights_in(
        &self,
        source: &mut Source,
        manifest: &Manifest,
    ) -> Result<(Function, Vec<Note>)> {
        let (weights, notes) = read_weights(source, &self.format, manifest).at(&self.path)?;
        Ok((weights.checked(manifest, false)?, self.notes(notes).collect()))
    }

    /// Reads a catalogue: the header `function,NAME,NAME,...`, and then a row for each function
    /// with its name and weights. It also gives notes on what it left out.
    ///
    /// # Errors
    ///
    /// As [`TextFile::read_weights`], and [`Limit`] past 4096 functions.
    ///
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn read_catalogue(&self, manifest: &Manifest) -> Result<(Catalogue, Vec<String>)> {
        let catalogue = self.catalogue_in(&mut self.open()?, manifest)?;
        let lines = catalogue.notes.iter().map(Note::to_string).collect();
        Ok((catalogue, lines))
    }

    pub(super) fn catalogue_in(
        &self,
        source: &mut Source,
        manifest: &Manifest,
    ) -> Result<Catalogue> {
        let (mut catalogue, notes) =
            read_catalogue(source, &self.format, manifest).at(&self.path)?;
        catalogue.notes = self.notes(notes).collect();
        Ok(catalogue)
    }

    /// Reads a table, with its working files in `scratch`.
    pub(crate) fn import(&self, code: &Code, scratch: &Path, engine: &Engine) -> Result<Imported> {
        let (named, file) = self.open_or_stdin(scratch)?;
        check_places(self.format.round)?;
        let imported = import(&mut Cancelling::new(engine, file), &self.format, code, scratch);
        let mut imported = engine.check_cancelled().and(imported).at(&named.path)?;
        imported.table.name = format!("{}.csv", self.stem());
        imported.notes = imported.notes.into_iter().map(|note| named.about_file(note)).collect();
        Ok(imported)
    }

    pub(crate) fn is_stdin(&self) -> bool {
        self.path.as_os_str() == "-"
    }

    /// The file's name without its extension, for the file that `restore` writes.
    pub(crate) fn stem(&self) -> String {
        let is_gzip = self.path.extension().is_some_and(|extension| extension == "gz");
        let unpacked = if is_gzip { self.path.with_extension("") } else { self.path.clone() };
        let stem = unpacked.file_stem().and_then(|stem| stem.to_str());
        if self.is_stdin() { STDIN_NAME } else { stem.unwrap_or("table") }.to_owned()
    }

    /// Opens the file or standard input. Also gives these settings with the path that messages show.
    pub(super) fn open_or_stdin(&self, scratch: &Path) -> Result<(Self, Source)> {
        if !self.is_stdin() {
            return Ok((self.clone(), Source::open(&self.path, scratch).at(&self.path)?));
        }
        Ok((
            Self { path: STDIN_NAME.into(), ..self.clone() },
            Source::of_stdin(scratch).about(STDIN_NAME)?,
        ))
    }

    /// Opens a file of weights.
    pub(super) fn open(&self) -> Result<Source> {
        check_places(self.format.round)?;
        Source::open(&self.path, &std::env::temp_dir()).at(&self.path)
    }

    /// Puts the file's path in front of a note.
    pub(super) fn about_file(&self, note: Note) -> Note {
        Note::new(note.level, message![format!("{}: ", self.path.display()), note.message])
    }

    pub(super) fn notes(&self, messages: Vec<Message>) -> impl Iterator<Item = Note> {
        messages.into_iter().map(|message| self.about_file(Note::new(Level::Note, message)))
    }
}
