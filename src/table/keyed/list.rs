//! Reads a list as people publish them: plain lines, hosts files, adblock rules, wildcards and
//! `HASH:count`, with comments.

use std::{cell::OnceCell, net::IpAddr};

use super::{doubts::Tally, intake::Intake, lines::Lines};
use crate::{
    error::{Hint, Setting, Value, error, message},
    key_kind::{KeyKind, unicode::trim_invisible, without_wildcard},
    manifest::names::quoted,
    pages::rows::RowFormat,
    table::{
        comments::USUAL_MARKS,
        remedy::{Attempt, Refusal},
        text::Text,
    },
};

/// What a hosts file has for the machine itself, and does not mean to block.
const LOCAL_NAMES: [&str; 16] = [
    "0.0.0.0",
    "broadcasthost",
    "ip6-allhosts",
    "ip6-allnodes",
    "ip6-allrouters",
    "ip6-localhost",
    "ip6-localnet",
    "ip6-loopback",
    "ip6-mcastprefix",
    "local",
    "localhost",
    "localhost.localdomain",
    "localhost4",
    "localhost4.localdomain4",
    "localhost6",
    "localhost6.localdomain6",
];

/// `store` is the format that the entries must be put into, if they are for an update.
pub(super) fn read(
    text: &mut Text,
    store: Option<&RowFormat>,
    intake: &mut Intake,
) -> Attempt<RowFormat> {
    if intake.kind.is_text() {
        return read_exact(text, intake).map(|()| RowFormat::Set);
    }
    let given = &intake.format.comment_marks;
    let marks: Vec<_> = if given.is_empty() {
        USUAL_MARKS.into()
    } else {
        given.iter().map(String::as_str).filter(|mark| !mark.is_empty()).collect()
    };
    let begins_mark = std::array::from_fn(|byte| {
        marks.iter().any(|mark| usize::from(mark.as_bytes()[0]) == byte)
    });
    let has_counts = store.map(|store| *store == RowFormat::Counts);
    let mut list = List { intake, marks, begins_mark, has_counts, forms: Forms::default() };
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
    marks: Vec<&'i str>,
    /// For each byte, whether a mark starts with it.
    begins_mark: [bool; 256],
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
        if kind != KeyKind::Caseless && self.comment_start(text) != Some(0) {
            text = out_of_cell(text);
        }
        if let Some(start) = self.comment_start(text) {
            self.intake.comments += 1;
            if start > 0
                || text
                    .split(char::is_whitespace)
                    .next()
                    .is_some_and(|word| word.contains(char::is_alphanumeric))
            {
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

    /// Where a line's comment starts, if it has one.
    fn comment_start(&self, text: &str) -> Option<usize> {
        let is_prose = self.intake.kind == KeyKind::Caseless;
        let first_hash = OnceCell::new();
        let starts_comment = |start: usize, mark: &str| {
            let rest = &text[start + mark.len()..];
            let follows_space = text[..start].ends_with(char::is_whitespace);
            if start == 0 {
                true
            } else if is_prose {
                // Names and titles have such marks, as in "Flat #5", so the mark must stand alone.
                follows_space && rest.chars().next().is_none_or(char::is_whitespace)
            } else {
                // In `name##.ad`, adblock hides a part of a page and does not block the name.
                follows_space
                    || (*first_hash.get_or_init(|| text.find('#')) == Some(start)
                        && !rest.split(char::is_whitespace).next().unwrap_or("").contains('#'))
            }
        };
        let bytes = text.as_bytes();
        let mut starts =
            (0..bytes.len()).filter(|&start| self.begins_mark[usize::from(bytes[start])]);
        starts.find(|&start| {
            self.marks
                .iter()
                .any(|mark| text[start..].starts_with(mark) && starts_comment(start, mark))
        })
    }

    fn read_names(&mut self, line: usize, text: &str) -> Attempt<()> {
        if let Some(space) = memchr::memchr2(b' ', b'\t', text.as_bytes())
            && let (first, names) = text.split_at(space)
            && first.split('%').next().is_some_and(|address| address.parse::<IpAddr>().is_ok())
        {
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
            if LOCAL_NAMES
                .iter()
                .any(|local| name.trim_end_matches('.').eq_ignore_ascii_case(local))
            {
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
        let as_domain = Hint::Set(Setting::As, Value::Text(KeyKind::Domain.to_string()));
        self.intake.notes.extend(match self.intake.kind {
            KeyKind::Host => self.forms.with_subdomains.warning(
                "entries that also mean the names below them",
                message![
                    "Only the name itself will be found; a store that is encoded with ",
                    as_domain,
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

/// Whether a line looks like a row of CSV, and not like a rule or a URL. A hosts file may have tabs.
fn has_cells(line: &str, kind: KeyKind) -> bool {
    let tab = if matches!(kind, KeyKind::Host | KeyKind::Domain) { b',' } else { b'\t' };
    memchr::memchr3(b',', b';', tab, line.as_bytes()).is_some()
        && !line.contains(['|', '#', '$'])
        && !line.contains("//")
}

/// A line without what a spreadsheet adds: the delimiters of empty cells after it, and quotes around it.
fn out_of_cell(line: &str) -> &str {
    let cell = line.trim_end_matches([',', ';', '\t']);
    let unquoted = cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"'));
    trim_invisible(unquoted.unwrap_or(cell))
}

/// The name in what follows an adblock rule's `||`, if the rule blocks every request to that name and to
/// those below it.
fn blocked_by_rule(rule: &str) -> Option<&str> {
    let (pattern, options) = rule.split_once('$').unwrap_or((rule, "all"));
    let name = pattern.strip_suffix('|').unwrap_or(pattern).strip_suffix('^')?;
    let blocks_all = options.split(',').all(|option| matches!(option, "all" | "important"));
    (blocks_all && !name.contains(['/', '*', ':', '^'])).then_some(name)
}

/// Whether a line is one such as `[Adblock Plus 2.0]`.
fn is_adblock_heading(text: &str) -> bool {
    let heading = text.strip_prefix('[').and_then(|text| text.strip_suffix(']'));
    heading.map(str::to_ascii_lowercase).is_some_and(|heading| {
        ["adblock", "adguard", "ublock"].iter().any(|program| heading.starts_with(program))
    })
}
