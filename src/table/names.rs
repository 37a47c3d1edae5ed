//! Looks up names as people type them.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::{sheet::excerpt, text::trim};
use crate::{Error, Result, error::error, manifest::Contents};

/// One spelling for the ways in which an accent or the space around a name can be written.
pub(super) fn normal(name: &str) -> String {
    trim(name).nfc().collect()
}

pub(crate) struct Names<'a> {
    names: Vec<&'a str>,
    exact: HashMap<&'a str, usize>,
    /// The item for each normal spelling, or `None` where several share it.
    normal: HashMap<String, Option<usize>>,
    /// The contents, if their names are their numbers.
    records: Option<&'a Contents>,
}

impl<'a> Names<'a> {
    pub fn new(names: Vec<&'a str>) -> Self {
        let mut spellings = HashMap::new();
        for (item, name) in names.iter().enumerate() {
            spellings.entry(normal(name)).and_modify(|shared| *shared = None).or_insert(Some(item));
        }
        Self {
            exact: names.iter().copied().zip(0..).collect(),
            names,
            normal: spellings,
            records: None,
        }
    }

    pub fn of(contents: &'a Contents) -> Self {
        Self {
            records: matches!(contents, Contents::Records { .. }).then_some(contents),
            ..Self::new(contents.names())
        }
    }

    pub fn get(&self, name: &str) -> Option<usize> {
        match self.records {
            Some(records) => records.find(trim(name)),
            None => self.exact.get(name).copied().or_else(|| *self.normal.get(&normal(name))?),
        }
    }

    /// Whether this is a name, but perhaps for its case.
    pub(super) fn resembles(&self, name: &str) -> bool {
        let typed = normal(name).to_lowercase();
        self.get(name).is_some() || self.normal.keys().any(|known| known.to_lowercase() == typed)
    }

    pub fn find(&self, name: &str) -> Result<usize> {
        self.get(name).ok_or_else(|| self.unknown(excerpt(name)))
    }

    fn unknown(&self, name: &str) -> Error {
        if let Some(records) = self.records {
            return error!(
                Invalid,
                "there is no record {name:?}: they are numbered 0 to {}",
                records.items() - 1
            );
        }
        let typed = normal(name).to_lowercase();
        let suffix = format!("/{name}");
        if let Some(path) = self.names.iter().find(|known| known.ends_with(&suffix)) {
            return error!(Invalid, "unknown name {name:?}: did you mean {path:?}?");
        }
        let likeness = |known: &&str| {
            (strsim::jaro_winkler(&typed, &excerpt(known).to_lowercase()), known.to_string())
        };
        match self.names.iter().map(likeness).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((0.7.., nearest)) => {
                error!(Invalid, "unknown name {name:?}: did you mean {nearest:?}?")
            }
            _ => {
                let (count, some) = (self.names.len(), &self.names[..self.names.len().min(5)]);
                error!(Invalid, "unknown name {name:?}: the {count} names start with {some:?}")
            }
        }
    }
}
