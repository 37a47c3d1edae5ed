//! The syntax of one line of a list: comments, hosts files, adblock rules, and what spreadsheets add.

use std::{cell::OnceCell, net::IpAddr};

use crate::{
    key_kind::{KeyKind, unicode::trim_invisible},
    table::{comments::USUAL_MARKS, format::Format},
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

/// The marks that start a list's comments.
pub(super) struct Marks<'a> {
    marks: Vec<&'a str>,
    /// For each byte, whether a mark starts with it.
    begins_mark: [bool; 256],
    /// Whether an entry may be any text, and so have such marks itself.
    is_prose: bool,
}

impl<'a> Marks<'a> {
    pub fn new(format: &'a Format, kind: KeyKind) -> Self {
        let marks: Vec<_> = if format.comment_marks.is_empty() {
            USUAL_MARKS.into()
        } else {
            format
                .comment_marks
                .iter()
                .map(String::as_str)
                .filter(|mark| !mark.is_empty())
                .collect()
        };
        let begins_mark = std::array::from_fn(|byte| {
            marks.iter().any(|mark| usize::from(mark.as_bytes()[0]) == byte)
        });
        Self { marks, begins_mark, is_prose: kind == KeyKind::Caseless }
    }

    /// Where a line's comment starts, if it has one.
    pub fn comment_start(&self, text: &str) -> Option<usize> {
        let first_hash = OnceCell::new();
        let starts_comment = |start: usize, mark: &str| {
            let rest = &text[start + mark.len()..];
            let follows_space = text[..start].ends_with(char::is_whitespace);
            if start == 0 {
                true
            } else if self.is_prose {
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
}

/// The rest of a line that starts with an address, as in a hosts file.
pub(super) fn names_after_address(line: &str) -> Option<&str> {
    let (first, names) = line.split_at(memchr::memchr2(b' ', b'\t', line.as_bytes())?);
    // An address of IPv6 may name its interface, as in `fe80::1%lo0`.
    first.split('%').next()?.parse::<IpAddr>().is_ok().then_some(names)
}

pub(super) fn is_local(name: &str) -> bool {
    LOCAL_NAMES.iter().any(|local| name.trim_end_matches('.').eq_ignore_ascii_case(local))
}

/// Whether a line looks like a row of CSV, and not like a rule or a URL. A hosts file may have tabs.
pub(super) fn has_cells(line: &str, kind: KeyKind) -> bool {
    let tab = if matches!(kind, KeyKind::Host | KeyKind::Domain) { b',' } else { b'\t' };
    memchr::memchr3(b',', b';', tab, line.as_bytes()).is_some()
        && !line.contains(['|', '#', '$'])
        && !line.contains("//")
}

/// A line without what a spreadsheet adds: the delimiters of empty cells after it, and quotes around it.
pub(super) fn out_of_cell(line: &str) -> &str {
    let cell = line.trim_end_matches([',', ';', '\t']);
    let unquoted = cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"'));
    trim_invisible(unquoted.unwrap_or(cell))
}

/// The name in what follows an adblock rule's `||`, if the rule blocks every request to that name and to
/// those below it.
pub(super) fn blocked_by_rule(rule: &str) -> Option<&str> {
    let (pattern, options) = rule.split_once('$').unwrap_or((rule, "all"));
    let name = pattern.strip_suffix('|').unwrap_or(pattern).strip_suffix('^')?;
    let blocks_all = options.split(',').all(|option| matches!(option, "all" | "important"));
    (blocks_all && !name.contains(['/', '*', ':', '^'])).then_some(name)
}

/// Whether a line is one such as `[Adblock Plus 2.0]`.
pub(super) fn is_adblock_heading(text: &str) -> bool {
    let heading = text.strip_prefix('[').and_then(|text| text.strip_suffix(']'));
    heading.map(str::to_ascii_lowercase).is_some_and(|heading| {
        ["adblock", "adguard", "ublock"].iter().any(|program| heading.starts_with(program))
    })
}
