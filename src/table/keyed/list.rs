//! Reads a list as people publish them: plain lines, hosts files, rules of ad blockers and dnsmasq, wildcards
//! and `HASH:count`, with comments.

use std::collections::HashSet;

use super::{
    doubts::Doubt,
    intake::Intake,
    lines::Lines,
    syntax::{CANCELS, Marks, NameForm, has_cells, is_local, name_form, out_of_cell, rule_parts},
};
use crate::{
    Result,
    error::{Setting, error, message},
    keyed::{
        kind::{KeyKind, unicode::trim_invisible},
        pages::rows::RowFormat,
    },
    manifest::names::quoted,
    table::{
        foreign::is_json,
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
    let (kind, marks) = (intake.kind, Marks::new(intake.format, intake.kind));
    if !intake.format.trusts_keys() {
        let start = text.start()?;
        let mut lines = start.lines().map(trim_invisible);
        let first = lines.find(|line| !line.is_empty() && marks.comment_start(line) != Some(0));
        if first.is_some_and(is_json) {
            let advice = match store {
                None => message!["name the member that has the key with ", Setting::Key],
                Some(_) => "give the keys alone".into(),
            };
            let cause = "this is JSON or JSON Lines, and not a list: ";
            return Err(error!(Invalid, [cause, advice]).into());
        }
    }
    if kind.is_text() {
        return read_exact(text, intake).map(|()| RowFormat::Set);
    }
    let has_names = matches!(kind, KeyKind::Host | KeyKind::Domain);
    let cancelled = if has_names { cancelled_rules(text, &marks)? } else { HashSet::new() };
    let has_counts = store.map(|store| *store == RowFormat::Counts);
    let mut list =
        List { intake, marks, has_counts, cancelled, is_adblock: false, forms: Forms::default() };
    let mut lines = Lines::new(text.decoded()?);
    while let Some(line) = lines.next()? {
        list.read_line(line.number, line.text)?;
    }
    list.report();
    Ok(if list.has_counts == Some(true) { RowFormat::Counts } else { RowFormat::Set })
}

/// The adblock rules that the list cancels. A cancellation may come after its rule.
fn cancelled_rules(text: &mut Text, marks: &Marks) -> Result<HashSet<String>> {
    let mut cancelled = HashSet::new();
    if !text.has_word(CANCELS)? {
        return Ok(cancelled);
    }
    let mut lines = Lines::new(text.decoded()?);
    while let Some(line) = lines.next()? {
        let rule = out_of_cell(trim_invisible(line.text));
        let rule = trim_invisible(&rule[..marks.comment_start(rule).unwrap_or(rule.len())]);
        if let NameForm::Cancellation = name_form(rule) {
            cancelled.insert(plain_rule(rule));
        }
    }
    Ok(cancelled)
}

fn plain_rule(rule: &str) -> String {
    let (pattern, options) = rule_parts(rule);
    format!("{pattern}${}", options.join(","))
}

/// Takes each line as a key, just as it is written.
pub(super) fn read_exact(text: &mut Text, intake: &mut Intake) -> Attempt<()> {
    let mut lines = Lines::new(text.decoded()?);
    while let Some(line) = lines.next()? {
        if intake.format.comment(line.text.as_bytes()).is_some() {
            intake.comments += 1;
        } else if intake.format.trusts_keys() || !line.text.trim_start().is_empty() {
            intake.misgivings.add(Doubt::of_whole_line(line.text), line.number, line.text);
            intake.misgivings.check_key(line.number, line.text);
            intake.put(line.text.as_bytes(), None)?;
        }
    }
    Ok(())
}

/// Whether a comment that starts there may be a caseless key or part of one, as in `#tag` or `C # minor`.
pub(super) fn may_be_key(line: &str, start: usize) -> bool {
    let first_word = line.split(char::is_whitespace).next().unwrap_or_default();
    start > 0 || first_word.contains(char::is_alphanumeric)
}

/// The parts of `HASH:count`.
pub(super) fn hash_and_count(line: &str) -> Option<(&str, &str)> {
    let (hash, count) = line.split_once(':').map(|(hash, count)| (hash, count.trim_start()))?;
    (!count.is_empty() && count.bytes().all(|byte| byte.is_ascii_digit())).then_some((hash, count))
}

struct List<'a, 'i> {
    intake: &'a mut Intake<'i>,
    marks: Marks<'i>,
    /// Whether the store has counts. For a new store, the first entry decides.
    has_counts: Option<bool>,
    cancelled: HashSet<String>,
    /// Whether a heading has said that the lines are adblock rules.
    is_adblock: bool,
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
    dnsmasq: usize,
    cancelled: usize,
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
            let is_doubtful = kind == KeyKind::Caseless && may_be_key(text, start);
            self.intake.misgivings.add(is_doubtful.then_some(Doubt::MaybeComment), line, text);
            text = trim_invisible(&text[..start]);
        }
        match kind {
            _ if text.is_empty() => Ok(()),
            KeyKind::Caseless => {
                self.intake.misgivings.add(Doubt::of_whole_line(text), line, text);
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
        match name_form(text) {
            NameForm::Hosts(names) => return self.read_hosts(line, names),
            NameForm::Other(why) => return self.reject(line, text, why),
            NameForm::Heading => {
                (self.is_adblock, self.intake.comments) = (true, self.intake.comments + 1);
            }
            NameForm::Plain | NameForm::Wildcard(_) if self.is_adblock => {
                return self.reject(
                    line,
                    text,
                    "has no anchor, so in an adblock list it is part of a URL",
                );
            }
            NameForm::Cancellation if !self.intake.misgivings.is_new_store => {
                let rule = quoted(text.as_bytes());
                return Err(error!(
                    Invalid,
                    "line {line}: {rule} cancels a rule: delete its name instead"
                )
                .into());
            }
            NameForm::Cancellation => {}
            NameForm::Adblock(_)
                if !self.cancelled.is_empty() && self.cancelled.contains(&plain_rule(text)) =>
            {
                self.forms.cancelled += 1;
            }
            NameForm::Adblock(name) => {
                let is_exact = !text.starts_with("||") && !text.contains('*');
                let is_added = if is_exact {
                    self.add(line, name, None)
                } else {
                    self.add_wide(line, name, text)
                };
                self.forms.adblock += usize::from(is_added?);
            }
            NameForm::Dnsmasq(names) => {
                for name in names.split('/') {
                    self.forms.dnsmasq += usize::from(self.add_wide(line, name, text)?);
                }
            }
            NameForm::Wildcard(name) => {
                // `.com.` is how adblock writes a part of a URL.
                let doubt = Doubt::of_bare_name(name).filter(|_| name.ends_with('.'));
                self.intake.misgivings.add(doubt, line, text);
                self.forms.wildcards += usize::from(self.add_wide(line, name, text)?);
            }
            NameForm::Plain => self.forms.plain += usize::from(self.add_name(line, text)?),
        }
        Ok(())
    }

    /// Like [`List::add`], for a name that its line means together with all that is below it.
    fn add_wide(&mut self, line: usize, name: &str, text: &str) -> Attempt<bool> {
        let is_added = self.add(line, name, None)?;
        let is_narrowed = is_added && self.intake.kind == KeyKind::Host;
        self.intake.misgivings.add(is_narrowed.then_some(Doubt::Subdomains), line, text);
        Ok(is_added)
    }

    /// Like [`List::add`], for a name that has no sign of being meant for all that is below it.
    fn add_name(&mut self, line: usize, name: &str) -> Attempt<bool> {
        let is_added = self.add(line, name, None)?;
        if is_added && self.intake.kind == KeyKind::Domain {
            self.intake.misgivings.add(Doubt::of_bare_name(name), line, name);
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
        let Some((hash, count)) = hash_and_count(text) else { return self.add_plain(line, text) };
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
        self.intake.reject(Refusal::from(cause).offer_comment(text))
    }

    fn reject_cells(&mut self, line: usize, text: &str) -> Attempt<()> {
        let advice = if self.intake.misgivings.is_new_store {
            message!["if the file is CSV, name the column of keys with ", Setting::Key]
        } else {
            "give only the key, and a range as first-last, or for numbers first..last".into()
        };
        let cause = format!("line {line}: {} has several cells: ", quoted(text.as_bytes()));
        self.intake.reject(error!(Invalid, [cause, advice]).into())
    }

    /// Counts the entries of each form. A hosts file has `localhost` to reach its own machine, never to block it.
    fn report(&mut self) {
        let Forms { plain, hosts, local_names, adblock, wildcards, counts, dnsmasq, cancelled } =
            self.forms;
        let forms = [
            ("plain entries", plain),
            ("names on lines of a hosts file", hosts),
            ("adblock rules", adblock),
            ("names in rules of dnsmasq", dnsmasq),
            ("wildcards", wildcards),
            ("hashes with counts", counts),
            ("names such as localhost, which were left out", local_names),
            ("cancelled rules, which were left out", cancelled),
        ];
        let found =
            forms.iter().filter(|form| form.1 > 0).map(|(form, count)| format!("{form}: {count}"));
        let found = found.collect::<Vec<_>>().join("; ");
        if !found.is_empty() {
            self.intake.note(found);
        }
    }
}
