//! The syntax of one line of a list: comments, hosts files, rules of ad blockers and dnsmasq, and what spreadsheets add.

use std::{cell::OnceCell, net::IpAddr};

use crate::{
    keyed::kind::{KeyKind, unicode::trim_invisible, without_wildcard},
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
                // In `name##.ad`, adblock hides a part of a page and does not block the name. In `/name/#`,
                // dnsmasq has its own use for the mark.
                follows_space
                    || (*first_hash.get_or_init(|| text.find('#')) == Some(start)
                        && !text[..start].ends_with('/')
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
fn names_after_address(line: &str) -> Option<&str> {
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

/// The form of a line in a list of names.
pub(super) enum NameForm<'a> {
    /// The names after an address, with spaces between them.
    Hosts(&'a str),
    /// The names of a rule that dnsmasq answers by itself, with slashes between them.
    Dnsmasq(&'a str),
    /// The name of an adblock rule that blocks all of it.
    Adblock(&'a str),
    /// Such a rule with the option `badfilter`, which cancels the same rule without it.
    Cancellation,
    Wildcard(&'a str),
    /// A line such as `[Adblock Plus 2.0]`.
    Heading,
    /// A rule that no list of names can hold, and why.
    Other(&'static str),
    Plain,
}

pub(super) fn name_form(line: &str) -> NameForm<'_> {
    if let Some(names) = names_after_address(line) {
        NameForm::Hosts(names)
    } else if line.starts_with('|') {
        adblock_form(line)
    } else if let Some(name) = without_wildcard(line) {
        NameForm::Wildcard(name)
    } else if line.starts_with("@@") {
        NameForm::Other("is an adblock exception, which a list of names cannot hold")
    } else if is_adblock_heading(line) {
        NameForm::Heading
    } else {
        dnsmasq_form(line).unwrap_or(NameForm::Plain)
    }
}

fn adblock_form(rule: &str) -> NameForm<'_> {
    let (pattern, options) = rule_parts(rule);
    let pattern = pattern.strip_prefix("||").unwrap_or(&pattern[1..]);
    let pattern = pattern.strip_prefix("*.").unwrap_or(pattern);
    let name = pattern.trim_end_matches(['^', '|']);
    // With no anchor at its end, `ads` or `ads.` is only the start of many names.
    let is_whole = name.len() < pattern.len() || (name.contains('.') && !name.ends_with('.'));
    // A name whose pages may not be opened is blocked, whatever other requests the rule names.
    let blocks_pages = options.iter().any(|option| matches!(*option, "all" | "doc" | "document"));
    let is_unconditional = |option: &&str| match *option {
        "all" | "doc" | "document" | "important" => true,
        "popup" | "frame" | "subdocument" => blocks_pages,
        _ => false,
    };
    if !is_whole
        || name.contains(['/', '*', ':', '^', '|'])
        || !options.iter().all(is_unconditional)
    {
        NameForm::Other("is an adblock rule for less or more than a whole name")
    } else if rule.rsplit_once('$').is_some_and(|(_, all)| all.split(',').any(|own| own == CANCELS))
    {
        NameForm::Cancellation
    } else {
        NameForm::Adblock(name)
    }
}

/// The option of an adblock rule that cancels another.
pub(super) const CANCELS: &str = "badfilter";

/// An adblock rule's pattern, and its options in order. A rule and its cancellation have the same.
pub(super) fn rule_parts(rule: &str) -> (&str, Vec<&str>) {
    let Some((pattern, options)) = rule.split_once('$') else { return (rule, Vec::new()) };
    let mut options: Vec<_> = options.split(',').filter(|&option| option != CANCELS).collect();
    options.sort_unstable();
    (pattern, options)
}

fn dnsmasq_form(line: &str) -> Option<NameForm<'_>> {
    let (directive, rest) = line.split_at(memchr::memchr(b'=', line.as_bytes())?);
    let (names, target) = rest.strip_prefix("=/")?.rsplit_once('/')?;
    match directive {
        "address" => Some(NameForm::Dnsmasq(names)),
        "local" | "server" if target.is_empty() => Some(NameForm::Dnsmasq(names)),
        "local" | "server" => {
            Some(NameForm::Other("is a rule of dnsmasq that passes its names on"))
        }
        _ => None,
    }
}

/// Whether a line is one such as `[Adblock Plus 2.0]`.
fn is_adblock_heading(text: &str) -> bool {
    let heading = text.strip_prefix('[').and_then(|text| text.strip_suffix(']'));
    heading.map(str::to_ascii_lowercase).is_some_and(|heading| {
        ["adblock", "adguard", "ublock"].iter().any(|program| heading.starts_with(program))
    })
}
