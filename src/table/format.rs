//! The settings for reading a text file, which a store or a feed remembers for later files.

use std::collections::BTreeSet;

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use crate::{
    Result,
    decimal::Mark,
    error::{Hint, Setting, error},
    manifest::Pages,
};

/// The user's settings for a file. What is not set is worked out from the file.
///
/// Releases and keyed manifests keep these, so the names of the fields are part of those formats.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Format {
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub mark: Option<Mark>,
    /// 0 says that there is no header.
    pub header_line: Option<usize>,
    pub header_rows: Option<usize>,
    pub missing_is_zero: bool,
    pub missing_marks: Vec<String>,
    pub labels: Vec<String>,
    pub numeric: Vec<String>,
    pub skipped: Vec<String>,
    pub comment_marks: Vec<String>,
    pub skips_invalid: bool,
    pub round: Option<u32>,
    /// Whether a table with too many decimal places is rounded, and not refused.
    pub rounds_to_fit: bool,
    /// Whether the user has said that the keys are exact text, which settles any doubt about them.
    pub has_exact_keys: bool,
    /// Whether the user has settled every doubt about keys and cells.
    pub is_as_written: bool,
    /// This is found while reading: whether a row's keys came out of an array.
    pub has_shared_rows: bool,
    #[serde(skip)]
    pub weight_column: Option<String>,
    #[serde(skip)]
    pub inherited: Inherited,
    #[serde(skip)]
    pub occasion: Occasion,
}

/// The settings that were given for an earlier file, and so may not suit this one.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Inherited {
    pub encoding: bool,
    pub delimiter: bool,
    pub header_line: bool,
    /// Columns to leave out if the file has them.
    pub skipped: Vec<String>,
}

/// What is allowed for this one file, and is never remembered.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Occasion {
    /// Whether an error page is taken for the data, and else the setting that would allow that.
    pub takes_stand_in: bool,
    pub stand_in_setting: Option<Hint>,
    /// Whether an entry that covers a whole top-level domain, or as many addresses, raises no doubt.
    pub takes_wide_entries: bool,
    pub takes_no_keys: bool,
    /// Whether to find [`Findings::members`], which takes time.
    pub wants_members: bool,
}

/// What reading a whole store's file has shown, for its later versions.
#[derive(Debug, Clone, Default)]
pub(crate) struct Findings {
    /// The settings, with each column by its name wherever that tells it from the others.
    pub format: Format,
    pub has_last_line_end: bool,
    /// For JSON Lines, the names at the top of their objects, unless there are too many to be columns.
    pub members: Option<BTreeSet<String>>,
}

impl Format {
    /// How a keyed store's file was read.
    pub fn of_store(pages: &Pages) -> Result<Self> {
        serde_json::from_str(pages.reading.as_deref().unwrap_or("{}"))
            .map_err(|_| error!(Malformed, "the manifest's record of its input cannot be read"))
    }

    /// What a manifest keeps for [`Format::of_store`]: the settings that are not the defaults.
    pub fn for_store(&self) -> Option<String> {
        let [mut own, defaults] = [self, &Self::default()]
            .map(|format| serde_json::to_value(format).expect("every key is a string"));
        let members = own.as_object_mut()?;
        members.retain(|name, value| *value != defaults[name]);
        (!members.is_empty()).then(|| own.to_string())
    }

    /// For a file of keys. An error page is taken for keys only if these settings themselves say so, and not if
    /// those that they inherit do.
    pub fn for_keys(mut self) -> Self {
        if self.occasion.stand_in_setting.is_none() {
            self.occasion.takes_stand_in = self.trusts_keys();
            self.occasion.stand_in_setting = Some(Setting::AsWritten.on());
        }
        self
    }

    /// The settings for a new dump: these, with those of `usual` wherever these have none.
    pub fn or(self, usual: &Self) -> Self {
        let either = |own: Vec<String>, usual: &Vec<String>| {
            if own.is_empty() { usual.clone() } else { own }
        };
        Self {
            inherited: Inherited {
                encoding: self.encoding.is_none(),
                delimiter: self.delimiter.is_none(),
                header_line: self.header_line.is_none(),
                skipped: if self.skipped.is_empty() { usual.skipped.clone() } else { Vec::new() },
            },
            encoding: self.encoding.or(usual.encoding),
            delimiter: self.delimiter.or(usual.delimiter),
            mark: self.mark.or(usual.mark),
            header_line: self.header_line.or(usual.header_line),
            header_rows: self.header_rows.or(usual.header_rows),
            missing_is_zero: self.missing_is_zero || usual.missing_is_zero,
            missing_marks: either(self.missing_marks, &usual.missing_marks),
            labels: either(self.labels, &usual.labels),
            numeric: either(self.numeric, &usual.numeric),
            skipped: either(self.skipped, &usual.skipped),
            comment_marks: either(self.comment_marks, &usual.comment_marks),
            skips_invalid: self.skips_invalid || usual.skips_invalid,
            round: self.round.or(usual.round.filter(|_| !self.rounds_to_fit)),
            rounds_to_fit: self.rounds_to_fit || usual.rounds_to_fit,
            has_exact_keys: self.has_exact_keys || usual.has_exact_keys,
            is_as_written: self.is_as_written || usual.is_as_written,
            ..self
        }
    }

    /// The settings for a file of changes. What the store leaves out stays out, but the file may lack it.
    pub fn for_changes(self, usual: &Self) -> Self {
        let skipped = self.skipped.clone();
        let mut format =
            Self { skipped, has_shared_rows: usual.has_shared_rows, ..self.for_keys().or(usual) };
        format.inherited.skipped = usual.skipped.clone();
        format
    }

    /// Whether the user has said that the keys are meant as they are written.
    pub fn trusts_keys(&self) -> bool {
        self.has_exact_keys || self.is_as_written
    }

    /// Whether any setting is one that only a table has.
    pub fn is_for_table(&self) -> bool {
        self.mark.is_some()
            || self.round.is_some()
            || self.rounds_to_fit
            || self.header_rows.is_some()
            || self.missing_is_zero
            || !(self.missing_marks.is_empty() && self.labels.is_empty() && self.numeric.is_empty())
    }
}
