//! A text file, as Python names it.

use std::path::PathBuf;

use pyo3::prelude::*;
use vsum::table;

use crate::work::OrRaise;

/// A text file, and how to read it.
#[derive(FromPyObject)]
pub struct TextFile {
    path: PathBuf,
    delimiter: Option<char>,
    encoding: Option<String>,
    header_line: Option<usize>,
    header_rows: Option<usize>,
    decimal_comma: Option<bool>,
    missing_is_zero: bool,
    missing_marks: Vec<String>,
    labels: Vec<String>,
    numeric: Vec<String>,
    skip: Vec<String>,
    comments: Vec<String>,
    skip_invalid: bool,
}

impl TextFile {
    pub fn convert(self) -> PyResult<table::TextFile> {
        let mut file = table::TextFile::new(self.path);
        if let Some(line) = self.header_line {
            file = file.header_line(line);
        }
        if let Some(delimiter) = self.delimiter {
            file = file.delimiter(delimiter).or_raise()?;
        }
        if let Some(name) = &self.encoding {
            file = file.encoding(name).or_raise()?;
        }
        if let Some(is_comma) = self.decimal_comma {
            file = file.decimal_comma(is_comma);
        }
        file = self.missing_marks.into_iter().fold(file, table::TextFile::missing_mark);
        file = self.labels.into_iter().fold(file, table::TextFile::label);
        file = self.numeric.into_iter().fold(file, table::TextFile::numeric);
        file = self.header_rows.into_iter().fold(file, table::TextFile::header_rows);
        file = self.skip.into_iter().fold(file, table::TextFile::skip);
        file = self.comments.into_iter().fold(file, table::TextFile::comment);
        if self.skip_invalid {
            file = file.skip_invalid();
        }
        Ok(if self.missing_is_zero { file.missing_zero() } else { file })
    }
}
