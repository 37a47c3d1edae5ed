//! Looks up names as people type them.

use std::{cell::OnceCell, collections::HashMap, hint::black_box};

use crate::{
    Error, Result,
    error::error,
    keyed::kind::unicode::{composed, lower_case},
};

/// Drops the spaces that cannot be seen, around a cell or a name.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{1a}')
    })
}

/// A name trimmed and in Unicode NFC, so that it does not matter how its accents are encoded.
pub(crate) fn normal(name: &str) -> String {
    composed(trim(name))
}

fn caseless(name: &str) -> String {
    lower_case(&normal(name))
}

/// As much of a name or a cell as an error message should show.
pub(crate) fn excerpt(text: &str) -> &str {
    &text[..text.floor_char_boundary(60)]
}

/// The start of a key, in quotes, as a message shows it.
pub(crate) fn quoted(key: &[u8]) -> String {
    format!("{:?}", excerpt(&String::from_utf8_lossy(&key[..key.len().min(64)])))
}

/// As much of a store's name as a suggestion shows: the whole of any path that a file system allows.
fn shown(name: &str) -> &str {
    &name[..name.floor_char_boundary(4096)]
}

/// The item for each normalised name, or `None` where several items have that name.
type Index = HashMap<String, Option<usize>>;

pub(crate) struct Names<'a> {
    names: Vec<&'a str>,
    exact: HashMap<&'a str, usize>,
    /// Made only when a name is not found as it was typed.
    normal: OnceCell<Index>,
    caseless: OnceCell<Index>,
    /// The number of records, if the store has records. They are named by their numbers.
    records: Option<usize>,
    /// Whether names that differ in letter case are different, as those of files are.
    pub(super) minds_case: bool,
}

impl<'a> Names<'a> {
    pub fn new(names: Vec<&'a str>) -> Self {
        let exact = names.iter().copied().zip(0..).collect();
        let (normal, caseless) = Default::default();
        Self { names, exact, normal, caseless, records: None, minds_case: false }
    }

    pub(super) fn of_records(count: usize) -> Self {
        Self { records: Some(count), ..Self::new(Vec::new()) }
    }

    /// Makes now what a name that is not found as typed would need, so that such a name takes no longer.
    pub fn with_every_index(self) -> Self {
        self.index(&self.normal, normal);
        if !self.minds_case {
            self.index(&self.caseless, caseless);
        }
        self
    }

    pub fn len(&self) -> usize {
        self.records.unwrap_or(self.names.len())
    }

    /// It is empty for records.
    pub fn texts(&self) -> &[&'a str] {
        &self.names
    }

    /// Takes as long as finding so many names.
    pub fn look_up_decoys(&self, count: usize) {
        let last_record = self.len().saturating_sub(1).to_string();
        for item in 0..count {
            black_box(self.get(black_box(self.names.get(item).copied().unwrap_or(&last_record))));
        }
    }

    /// The item with this name, or else the only one that differs just in how it is spelt.
    pub fn get(&self, name: &str) -> Option<usize> {
        if let Some(records) = self.records {
            return trim(name).parse().ok().filter(|&record| record < records);
        }
        let look_up = |known, normalise| {
            self.index(known, normalise).get(&normalise(name)).copied().flatten()
        };
        let exact = self.exact.get(name).copied();
        exact
            .or_else(|| look_up(&self.normal, normal))
            .or_else(|| (!self.minds_case).then(|| look_up(&self.caseless, caseless))?)
    }

    fn index<'s>(&self, known: &'s OnceCell<Index>, normalise: fn(&str) -> String) -> &'s Index {
        known.get_or_init(|| {
            let mut index = Index::new();
            for (item, name) in self.names.iter().enumerate() {
                index
                    .entry(normalise(name))
                    .and_modify(|shared| *shared = None)
                    .or_insert(Some(item));
            }
            index
        })
    }

    /// Whether this matches a name, even if it is ambiguous between names that differ only in case.
    #[cfg(feature = "store")]
    pub fn resembles(&self, name: &str) -> bool {
        self.get(name).is_some()
            || self.index(&self.caseless, caseless).contains_key(&caseless(name))
    }

    pub fn find(&self, name: &str) -> Result<usize> {
        self.get(name).ok_or_else(|| self.unknown(excerpt(name)))
    }

    fn unknown(&self, name: &str) -> Error {
        if let Some(records) = self.records {
            return error!(
                Invalid,
                "there is no record {name:?}: they are numbered 0 to {}",
                records - 1
            );
        }
        let typed = caseless(name);
        let alike = self.names.iter().filter(|known| caseless(known) == typed);
        let alike: Vec<_> = alike.take(5).map(|known| shown(known)).collect();
        if alike.len() > 1 {
            return error!(
                Invalid,
                "the name {name:?} could be any of {alike:?}: write it exactly"
            );
        }
        let suffix = format!("/{name}");
        let in_folder = || self.names.iter().copied().find(|known| known.ends_with(&suffix));
        match alike.first().copied().or_else(in_folder).or_else(|| self.nearest(name)) {
            Some(nearest) => {
                error!(Invalid, "unknown name {name:?}: did you mean {:?}?", shown(nearest))
            }
            None => {
                let count = self.names.len();
                let some: Vec<_> = self.names.iter().take(5).map(|known| shown(known)).collect();
                error!(Invalid, "unknown name {name:?}: the {count} names start with {some:?}")
            }
        }
    }

    /// The name that this one may be a mistyping of.
    pub fn nearest(&self, name: &str) -> Option<&'a str> {
        let typed = caseless(excerpt(name));
        let likeness =
            |&known: &&'a str| (strsim::jaro_winkler(&typed, &lower_case(excerpt(known))), known);
        let (likeness, nearest) =
            self.names.iter().map(likeness).max_by(|a, b| a.0.total_cmp(&b.0))?;
        (likeness >= 0.7).then_some(nearest)
    }
}
