//! The settings for reading a text file.

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use crate::{Field, decimal::Mark};

/// The user's settings for a file. What is not set is worked out from the file.
///
/// A feed saves these in each release, so the names of the fields are part of that format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Format {
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub mark: Option<Mark>,
    /// 0 says that there is no header.
    pub header_line: Option<usize>,
    pub missing_is_zero: bool,
    pub missing_marks: Vec<String>,
    pub labels: Vec<String>,
    pub skipped: Vec<String>,
    pub comment_marks: Vec<String>,
    pub skips_invalid: bool,
    pub round: Option<u32>,
    /// Whether a table with too many decimal places is rounded, and not refused.
    pub rounds_to_fit: bool,
    /// Overrides the store's field. It is set only to test whether `--field` is worth suggesting.
    #[serde(skip)]
    pub field: Option<Field>,
    /// Whether a web page is an error even where any line is a key.
    #[serde(skip)]
    pub refuses_web_page: bool,
    /// Whether a file with just the store's number of columns has none to skip.
    #[serde(skip)]
    pub may_lack_skipped: bool,
    /// Whether the encoding was given for an earlier file, and so may be wrong for this one.
    #[serde(skip)]
    pub is_encoding_inherited: bool,
}

impl Format {
    /// These settings, with those of `usual` wherever these have none.
    pub fn or(self, usual: &Self) -> Self {
        let either = |own: Vec<String>, usual: &Vec<String>| {
            if own.is_empty() { usual.clone() } else { own }
        };
        Self {
            encoding: self.encoding.or(usual.encoding),
            is_encoding_inherited: self.encoding.is_none() && usual.encoding.is_some(),
            delimiter: self.delimiter.or(usual.delimiter),
            mark: self.mark.or(usual.mark),
            header_line: self.header_line.or(usual.header_line),
            missing_is_zero: self.missing_is_zero || usual.missing_is_zero,
            missing_marks: either(self.missing_marks, &usual.missing_marks),
            labels: either(self.labels, &usual.labels),
            skipped: either(self.skipped, &usual.skipped),
            comment_marks: either(self.comment_marks, &usual.comment_marks),
            skips_invalid: self.skips_invalid || usual.skips_invalid,
            round: self.round.or(usual.round),
            rounds_to_fit: self.rounds_to_fit || usual.rounds_to_fit,
            ..self
        }
    }

    /// Whether any setting is one that only a table has.
    pub fn is_for_table(&self) -> bool {
        self.mark.is_some()
            || self.round.is_some()
            || self.missing_is_zero
            || !(self.missing_marks.is_empty() && self.labels.is_empty())
    }
}
