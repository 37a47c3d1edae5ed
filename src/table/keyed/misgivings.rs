//! Gathers the doubts about some keys, and refuses them unless a setting has settled each.

use std::collections::BTreeMap;

use super::doubts::Doubt;
use crate::{
    Result,
    error::{Hint, Setting, ensure, error, message},
    keyed::kind::KeyKind,
    manifest::names::quoted,
    table::format::Format,
};

/// The lines that raise one doubt.
struct Cases {
    lines: usize,
    latest: usize,
    /// The number of the first, and what it has.
    first: (usize, String),
}

pub(super) struct Misgivings<'a> {
    kind: KeyKind,
    format: &'a Format,
    /// Whether the keys are all that a store will have.
    pub is_new_store: bool,
    cases: BTreeMap<Doubt, Cases>,
    pub keys: usize,
    /// Whether there is a sign that the file is from where the point marks thousands.
    pub may_have_decimal_commas: bool,
}

impl<'a> Misgivings<'a> {
    pub fn new(kind: KeyKind, format: &'a Format, is_new_store: bool) -> Self {
        let cases = BTreeMap::new();
        Self { kind, format, is_new_store, cases, keys: 0, may_have_decimal_commas: false }
    }

    pub fn check_key(&mut self, line: usize, key: &str) {
        if !self.format.trusts_keys() {
            self.may_have_decimal_commas |= self.kind == KeyKind::Number && key.contains(',');
            self.add(Doubt::of_key(self.kind, key), line, key);
        }
    }

    /// A line may be given several times in a row, and is then counted once.
    pub fn add(&mut self, doubt: Option<Doubt>, line: usize, text: &str) {
        let Some(doubt) = doubt else { return };
        let first = || Cases { lines: 0, latest: 0, first: (line, quoted(text.as_bytes())) };
        let cases = self.cases.entry(doubt).or_insert_with(first);
        cases.lines += usize::from(std::mem::replace(&mut cases.latest, line) != line);
    }

    fn holds(&self, doubt: Doubt, lines: usize) -> bool {
        let (format, takes_wide) = (self.format, self.format.occasion.takes_wide_entries);
        match doubt {
            Doubt::MaybeComment => format.comment_marks.is_empty(),
            Doubt::JoinedRows => !format.is_as_written,
            _ if format.trusts_keys() => false,
            Doubt::Row => 2 * lines > self.keys,
            Doubt::Thousands => self.may_have_decimal_commas,
            Doubt::CutBlock => !takes_wide,
            Doubt::NoDot => !takes_wide && (lines < self.keys || lines == 1),
            _ => true,
        }
    }

    /// `unit` is what the keys are counted in, such as lines.
    pub fn refuse(&self, unit: &str) -> Result<()> {
        ensure!(
            self.keys > 0 || !self.is_new_store || self.format.occasion.takes_no_keys,
            Invalid,
            [
                "there are no keys, so every look-up would find nothing: if that is meant, pass ",
                Setting::AllowEmpty.on()
            ]
        );
        let mut cases = self.cases.iter();
        let Some((&doubt, cases)) = cases.find(|(doubt, cases)| self.holds(**doubt, cases.lines))
        else {
            return Ok(());
        };
        let (line, text) = &cases.first;
        let others =
            if cases.lines > 1 { format!(" (1 of {} such)", cases.lines) } else { String::new() };
        let cause = format!("{unit} {line}: {text} {}{others}: ", doubt.cause());
        let settling =
            self.settling(doubt).map(|hint| message![", or pass ", hint, " if it is meant so"]);
        Err(error!(Invalid, [cause, doubt.remedy(self.is_new_store), settling.unwrap_or_default()]))
    }

    fn settling(&self, doubt: Doubt) -> Option<Hint> {
        match doubt {
            Doubt::MaybeComment => None,
            _ if self.kind.is_text() && self.is_new_store && doubt != Doubt::JoinedRows => {
                Some(KeyKind::Text.hint())
            }
            _ => Some(Setting::AsWritten.on()),
        }
    }
}

/// Checks a program's keys as a file's are checked.
pub(crate) struct KeysInMemory<'a> {
    misgivings: Misgivings<'a>,
    /// Bytes that are no text may look like anything by chance.
    is_binary: bool,
}

impl<'a> KeysInMemory<'a> {
    pub fn new(kind: KeyKind, format: &'a Format, is_new_store: bool) -> Self {
        Self { misgivings: Misgivings::new(kind, format, is_new_store), is_binary: false }
    }

    /// `is_alone` says that the key has no value, and so may be a whole line of a file.
    pub fn check(&mut self, key: &[u8], is_alone: bool) {
        let misgivings = &mut self.misgivings;
        misgivings.keys += 1;
        if self.is_binary {
            return;
        }
        let is_control = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
        let Some(key) = str::from_utf8(key).ok().filter(|_| !key.iter().any(is_control)) else {
            self.is_binary = true;
            return misgivings.cases.clear();
        };
        let number = misgivings.keys;
        misgivings.check_key(number, key);
        let doubt = match misgivings.kind {
            KeyKind::Text | KeyKind::Caseless if is_alone => Doubt::of_whole_line(key),
            KeyKind::Domain if !key.starts_with('*') => Doubt::of_bare_name(key),
            _ => None,
        };
        misgivings.add(doubt, number, key);
    }

    pub fn finish(self) -> Result<()> {
        self.misgivings.refuse("key")
    }
}
