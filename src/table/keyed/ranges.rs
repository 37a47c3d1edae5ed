//! Notices rows that are ranges, of which only the first address or number was named as the key.

use std::collections::BTreeMap;

use crate::{
    Result,
    error::{Hint, Setting, Value, error, message},
    keyed::kind::KeyKind,
};

/// Only so many of the first rows are looked at.
const ROWS: usize = 100;
const FIRSTS: [&str; 6] = ["first", "start", "begin", "from", "min", "low"];
const LASTS: [&str; 6] = ["last", "end", "stop", "to", "max", "high"];

pub(super) struct UnnamedEnds {
    kind: KeyKind,
    key_name: String,
    rows: usize,
    /// For each other column, the rows in which it could end a range, and whether any such range is wide.
    ends: BTreeMap<String, (usize, bool)>,
}

impl UnnamedEnds {
    /// There is none for a kind whose keys cannot be ranges. Exact text may be addresses whose kind was not given.
    pub fn new(kind: KeyKind, key_name: &str) -> Option<Self> {
        let may_be_range = match kind {
            // Any column of numbers may be above another, so among numbers the names must tell.
            KeyKind::Number => has_word(key_name, FIRSTS),
            kind => kind == KeyKind::Ip || kind.is_text(),
        };
        may_be_range.then(|| Self {
            kind,
            key_name: key_name.into(),
            rows: 0,
            ends: BTreeMap::new(),
        })
    }

    pub fn wants_more(&self) -> bool {
        self.rows < ROWS
    }

    /// Takes a row's key, and the name and the text of each of its other cells.
    pub fn add<'a>(&mut self, key: &str, others: impl Iterator<Item = (&'a str, &'a str)>) {
        self.rows += 1;
        let kind = if self.kind.is_text() { KeyKind::Ip } else { self.kind };
        for (name, last) in others.filter(|(name, _)| kind == KeyKind::Ip || has_word(name, LASTS))
        {
            if kind.stored_range(key, last).is_ok() {
                let (rows, is_wide) = self.ends.entry(name.to_owned()).or_default();
                (*rows, *is_wide) = (*rows + 1, *is_wide || key.trim() != last.trim());
            }
        }
    }

    /// Refuses the rows if some column ends a range in nine of ten.
    pub fn refuse(&self) -> Result<()> {
        let mut ends = self.ends.iter();
        let Some((name, _)) =
            ends.find(|(_, (rows, is_wide))| *is_wide && 10 * rows >= 9 * self.rows)
        else {
            return Ok(());
        };
        let to = |name: &str| Hint::Set(Setting::To, Value::Text(name.into()));
        let kind = self.kind.is_text().then(|| message![KeyKind::Ip.hint(), " "]);
        Err(error!(
            Invalid,
            [
                format!("the rows look like ranges from {:?} to {name:?}", self.key_name),
                ", of which only the first would be found: pass ",
                kind.unwrap_or_default(),
                to(name),
                " if they are, or ",
                to(""),
                " if they are not"
            ]
        ))
    }
}

fn has_word(name: &str, words: [&str; 6]) -> bool {
    let name = name.to_lowercase();
    let mut parts = name.split(|c: char| !c.is_alphabetic());
    parts.any(|part| words.iter().any(|word| part.starts_with(word) || part.ends_with(word)))
}
