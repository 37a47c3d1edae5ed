//! Reads a list as people publish them: plain lines, hosts files, adblock rules, wildcards and
//! `HASH:count`, with comments.

use super::{
    doubts::Tally,
    intake::Intake,
    lines::Lines,
    syntax::{
        Marks, blocked_by_rule, has_cells, is_adblock_heading, is_local, names_after_address,
        out_of_cell,
    },
};
use crate::{
    error::{Hint, Setting, Value, error, message},
    key_kind::{KeyKind, unicode::trim_invisible, without_wildcard},
    manifest::names::quoted,
    pages::rows::RowFormat,
    table::{
        remedy::{Attempt, Refusal},
        text::Text,
    },
};

/// `store` is the format that the entries must be put into, if they are for an update.
pub(super) fn read(
    text: &mut Text,
    store: Option<&RowFormat>,
    intake: &mut Intake,
) -> Attempt<RowFormat> {
    if intake.kind.is_text() {
        return read_exact(text, intake).map(|()| RowFormat::Set);
    }
    let marks = Marks::new(intake.format, intake.kind);
    let has_counts = store.map(|store| *store == RowFormat::Counts);
    let mut list = List { intake, marks, has_counts, forms: Forms::default() };
    let mut lines = Lines::new(text.decoded()?);
    while let Some(line) = lines.next()? {
        list.read_line(line.number, line.text)?;
    }
    list.report();
    Ok(if list.has_counts == Some(true) { RowFormat::Counts } else { RowFormat::Set })
}

/// Takes each line as a key, just as it is written.
pub(super) fn read_exact(text: &mut Text, intake: &mut Intake) -> Attempt<()> {
    let mut lines = Lines::new(text.decoded()?);
    while let Some(line) = lines.next()? {
        if intake.format.comment(line.text.as_bytes()).is_some() {
            intake.comments += 1;
            continue;
        }
        intake.doubts.check_whole_line(line.number, line.text);
        intake.doubts.check_key(KeyKind::Text, line.number, line.text);
        intake.put(line.text.as_bytes(), None)?;
    }
    Ok(())
}

struct List<'a, 'i> {
    intake: &'a mut Intake<'i>,
    marks: Marks<'i>,
    /// Whether the store has counts. For a new store, the first entry decides.
    has_counts: Option<bool>,
    forms: Forms,
}

/// How many entries were written in each form.
#[derive(Default)]
struct Forms {
    plain: usize,
    hosts: usize,
    local_names: usize,
    adblock: usize,
    wildcards: usize,
    counts: usize,
    /// Adblock rules and wildcards, which mean the names below theirs too.
    with_subdomains: Tally,
    /// Names with no dot, which may be a heading or a server's complaint.
    single_labels: Tally,
    /// Comments such as `#tag`, or after an entry, which among caseless keys may be part of one.
    doubtful_comments: Tally,
}

impl List<'_, '_> {
    fn read_line(&mut self, line: usize, text: &str) -> Attempt<()> {
        let kind = self.intake.kind;
        let mut text = trim_invisible(text);
        if kind != KeyKind::Caseless && self.marks.comment_start(text) != Some(0) {
            text = out_of_cell(text);
        }
        if let Some(start) = self.marks.comment_start(text) {
            self.intake.comments += 1;
            let first_word = text.split(char::is_whitespace).next().unwrap_or_default();
            if start > 0 || first_word.contains(char::is_alphanumeric) {
                self.forms.doubtful_comments.count(line);
            }
            text = trim_invisible(&text[..start]);
        }
        match kind {
            _ if text.is_empty() => Ok(()),
            KeyKind::Caseless => {
                self.intake.doubts.check_whole_line(line, text);
                self.add_plain(line, text)
            }
            _ if has_cells(text, kind) => self.reject_cells(line, text),
            KeyKind::Host | KeyKind::Domain => self.read_names(line, text),
            KeyKind::Hex => self.read_hash(line, text),
            // A space may group the digits of a cell, but in a list it more likely parts two numbers.
            KeyKind::Number
                if text.split("..").any(|end| end.trim().contains(char::is_whitespace)) =>
            {
                self.reject(line, text, "is not one number")
            }
            _ => self.add_plain(line, text),
        }
    }

    fn read_names(&mut self, line: usize, text: &str) -> Attempt<()> {
        if let Some(names) = names_after_address(text) {
            return self.read_hosts(line, names);
        }
        if let Some(rule) = text.strip_prefix("||") {
            let Some(name) = blocked_by_rule(rule) else {
                return self.reject(
                    line,
                    text,
                    "is an adblock rule for less or more than a whole name",
                );
            };
            self.forms.adblock += usize::from(self.add(line, name, None)?);
            self.forms.with_subdomains.count(line);
        } else if let Some(name) = without_wildcard(text) {
            self.forms.wildcards += usize::from(self.add(line, name, None)?);
            self.forms.with_subdomains.count(line);
        } else if text.starts_with("@@") {
            return self.reject(
                line,
                text,
                "is an adblock exception, which a list of names cannot hold",
            );
        } else if is_adblock_heading(text) {
            self.intake.comments += 1;
        } else {
            self.forms.plain += usize::from(self.add_name(line, text)?);
        }
        Ok(())
    }

    /// Like [`List::add`], for a name that has no sign of being meant for all that is below it.
    fn add_name(&mut self, line: usize, name: &str) -> Attempt<bool> {
        let is_added = self.add(line, name, None)?;
        if is_added && !name.as_bytes()[..name.len() - 1].contains(&b'.') && name.is_ascii() {
            self.forms.single_labels.count(line);
        }
        Ok(is_added)
    }

    fn read_hosts(&mut self, line: usize, names: &str) -> Attempt<()> {
        for name in names.split_whitespace() {
            if is_local(name) {
                self.forms.local_names += 1;
            } else {
                self.forms.hosts += usize::from(self.add_name(line, name)?);
            }
        }
        Ok(())
    }

    fn read_hash(&mut self, line: usize, text: &str) -> Attempt<()> {
        let Some((hash, count)) = text.split_once(':') else { return self.add_plain(line, text) };
        let count = count.trim_start();
        if count.is_empty() || !count.bytes().all(|byte| byte.is_ascii_digit()) {
            return self.reject(line, text, "is not hexadecimal, or HASH:count");
        }
        if self.has_counts == Some(false) {
            return self.reject(line, text, "has a count, and the list's first entry had none");
        }
        self.forms.counts += usize::from(self.add(line, hash, Some(count))?);
        Ok(())
    }

    fn add_plain(&mut self, line: usize, key: &str) -> Attempt<()> {
        self.forms.plain += usize::from(self.add(line, key, None)?);
        Ok(())
    }

    /// Adds an entry, and says whether it was one.
    fn add(&mut self, line: usize, key: &str, count: Option<&str>) -> Attempt<bool> {
        let Some(key) = self.intake.stored_key(line, key, None)? else { return Ok(false) };
        let has_counts = *self.has_counts.get_or_insert(count.is_some());
        let row = has_counts.then(|| count.unwrap_or_default().as_bytes());
        self.intake.put(&key, row).map(|()| true)
    }

    fn reject(&mut self, line: usize, text: &str, why: &str) -> Attempt<()> {
        let cause = error!(Invalid, "line {line}: {} {why}", quoted(text.as_bytes()));
        self.intake.reject(line, Refusal::from(cause).offer_comment(text))
    }

    fn reject_cells(&mut self, line: usize, text: &str) -> Attempt<()> {
        let advice = if self.intake.is_whole_store {
            message!["if the file is CSV, name the column of keys with ", Setting::Key]
        } else {
            "give only the key, and a range as first-last, or for numbers first..last".into()
        };
        let cause = format!("line {line}: {} has several cells: ", quoted(text.as_bytes()));
        self.intake.reject(line, error!(Invalid, [cause, advice]).into())
    }

    fn report(&mut self) {
        let Forms { plain, hosts, local_names, adblock, wildcards, counts, .. } = self.forms;
        let forms = [
            ("plain entries", plain),
            ("names on lines of a hosts file", hosts),
            ("adblock rules", adblock),
            ("wildcards", wildcards),
            ("hashes with counts", counts),
            ("names such as localhost, which were left out", local_names),
        ];
        let found =
            forms.iter().filter(|form| form.1 > 0).map(|(form, count)| format!("{form}: {count}"));
        let found = found.collect::<Vec<_>>().join("; ");
        if !found.is_empty() {
            self.intake.note(found);
        }
        self.intake.notes.extend(match self.intake.kind {
            KeyKind::Host => self.forms.with_subdomains.warning(
                "entries that also mean the names below them",
                message![
                    "Only the name itself will be found; a store that is encoded with ",
                    KeyKind::Domain.hint(),
                    " finds those too"
                ],
            ),
            KeyKind::Caseless if self.intake.format.comment_marks.is_empty() => {
                let no_comments = Hint::Set(Setting::Comment, Value::List(vec![String::new()]));
                self.forms.doubtful_comments.warning(
                    "comments that may be keys, or parts of keys",
                    message![
                        "They were left out: name the file's marks with ",
                        Setting::Comment,
                        ", or pass ",
                        no_comments,
                        " if it has none"
                    ],
                )
            }
            _ => self.forms.single_labels.warning(
                "names with no dot",
                "Each matches every name that ends in it: remove any that is a heading",
            ),
        });
    }
}
