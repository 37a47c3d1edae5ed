//! Keys and cells that can be read in two ways, of which one would make listed keys seem absent.

use std::net::IpAddr;

use super::syntax::{NameForm, name_form};
use crate::{
    Decimal,
    error::{Hint, Message, Operation, Setting, Value, message},
    keyed::kind::{
        KeyKind, is_cut_block,
        unicode::{composed, is_invisible},
    },
    table::{comments::USUAL_MARKS, export::is_guarded, foreign::is_markup},
};

/// What something looks like. If a file raises several doubts, the first of them here is reported.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Doubt {
    Markup,
    Hosts,
    Rule,
    Wildcard,
    Block,
    Count,
    Quoted,
    /// Some keys have a comma, so this holds only if most lines do.
    Row,
    // Those above hold for caseless keys too, and those below up to `Annotated` only for exact ones.
    CapitalHex,
    Float,
    Padded,
    Invisible,
    Comment,
    Annotated,
    Shortened,
    Widened,
    /// This holds only in a file that shows signs of decimal commas.
    Thousands,
    CutBlock,
    /// This does not hold in a list of nothing but such names.
    NoDot,
    Subdomains,
    MaybeComment,
    Guarded,
    JoinedRows,
}

impl Doubt {
    pub fn of_key(kind: KeyKind, key: &str) -> Option<Self> {
        match kind {
            // Most keys leave by this test, which is much the quickest.
            KeyKind::Text | KeyKind::Caseless
                if key.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9')) =>
            {
                None
            }
            KeyKind::Text => Self::of_text(key),
            // Any text is a caseless key, so a list in another form would be taken in silence there too.
            KeyKind::Caseless => Self::of_text(key).filter(|&found| found <= Self::Row),
            KeyKind::Ip => is_cut_block(key).then_some(Self::CutBlock),
            KeyKind::Number => Self::of_number(key.trim()),
            _ => None,
        }
    }

    /// For a line all of which is taken as one key.
    pub fn of_whole_line(line: &str) -> Option<Self> {
        memchr::memchr3(b',', b';', b'\t', line.as_bytes()).map(|_| Self::Row)
    }

    pub fn of_cell(cell: &str) -> Option<Self> {
        is_guarded(cell).then_some(Self::Guarded)
    }

    /// For a domain that has no sign of being meant for a whole top-level domain.
    pub fn of_bare_name(name: &str) -> Option<Self> {
        (!name.trim_matches('.').contains('.') && name.is_ascii()).then_some(Self::NoDot)
    }

    fn of_text(key: &str) -> Option<Self> {
        let trimmed = key.trim();
        let is_hash = |text: &str| {
            text.len() >= 16 && text.trim_start_matches("0x").bytes().all(|b| b.is_ascii_hexdigit())
        };
        let is_address = |text: &str| text.parse::<IpAddr>().is_ok();
        // The first character that is no part of a word or an address tells most forms apart.
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b':');
        let (word, rest) = trimmed
            .split_at(trimmed.bytes().position(|byte| !is_plain(byte)).unwrap_or(trimmed.len()));
        let is_comment = |text: &str| USUAL_MARKS.iter().any(|mark| text.starts_with(mark));
        let is_domain =
            |name: &str| name.contains('.') && KeyKind::Domain.stored(name.as_bytes()).is_ok();
        Some(match rest.bytes().next() {
            Some(b' ' | b'\t') if is_address(word) && !is_comment(rest.trim_start()) => Self::Hosts,
            Some(b'/' | b'-') if is_address(word) && KeyKind::Ip.stored(key.as_bytes()).is_ok() => {
                Self::Block
            }
            Some(b'<') if is_markup(trimmed) => Self::Markup,
            Some(b'|' | b'@') if trimmed.trim_start_matches('@').starts_with("||") => Self::Rule,
            Some(b'=') if matches!(name_form(trimmed), NameForm::Dnsmasq(_)) => Self::Rule,
            Some(b'"' | b'=') if is_quoted(trimmed.trim_start_matches('=')) => Self::Quoted,
            Some(b'+') if has_lost_digits(trimmed) => Self::Shortened,
            _ if trimmed.starts_with("*.") || trimmed.strip_prefix('.').is_some_and(is_domain) => {
                Self::Wildcard
            }
            _ if is_comment(trimmed) => Self::Comment,
            None if word.split_once(':').is_some_and(|(a, b)| is_hash(a) && is_digits(b)) => {
                Self::Count
            }
            _ if trimmed.len() < key.len() => Self::Padded,
            None if is_hash(word) && word.bytes().any(|byte| byte.is_ascii_uppercase()) => {
                Self::CapitalHex
            }
            _ if key.trim_start_matches('-').split_once('.').is_some_and(|(whole, zeros)| {
                is_digits(whole) && !zeros.is_empty() && zeros.bytes().all(|byte| byte == b'0')
            }) =>
            {
                Self::Float
            }
            None => return None,
            _ if rest.contains(is_invisible) || (!rest.is_ascii() && composed(key) != key) => {
                Self::Invisible
            }
            _ if key.split_ascii_whitespace().nth(1).is_some_and(is_comment) => Self::Annotated,
            _ => return None,
        })
    }

    fn of_number(number: &str) -> Option<Self> {
        let (whole, fraction) = number.trim_start_matches('-').split_once('.').unwrap_or_default();
        if has_lost_digits(number) {
            Some(Self::Shortened)
        } else if (1..=3).contains(&whole.len()) && whole != "0" && fraction.len() == 3 {
            Some(Self::Thousands)
        } else {
            is_widened(number).then_some(Self::Widened)
        }
    }

    /// The rest of a sentence that starts with the key or the cell.
    pub fn cause(self) -> &'static str {
        match self {
            Self::Markup => "looks like a line of a web page",
            Self::Hosts => "looks like a line of a hosts file",
            Self::Rule => "looks like a rule of an ad blocker or of dnsmasq",
            Self::Wildcard => "looks like a wildcard",
            Self::Block => "looks like a block of addresses",
            Self::Count => "looks like HASH:count",
            Self::Quoted => "is in quotes",
            Self::Row => "looks like a row of CSV",
            Self::CapitalHex => "looks like a hash in capitals",
            Self::Float => "ends in .0",
            Self::Padded => "starts or ends with a space",
            Self::Invisible => "has invisible characters or loose accents",
            Self::Comment => "looks like a comment",
            Self::Annotated => "looks as if a comment follows it",
            Self::Shortened => "looks like a long number whose last digits a spreadsheet has lost",
            Self::Widened => "looks like a 32-bit float with digits added",
            Self::Thousands => "has a point that may mark decimals or thousands",
            Self::CutBlock => {
                "is a huge block whose address is not its first, as if it were cut short"
            }
            Self::NoDot => "has no dot, and would match every name that ends in it",
            Self::Subdomains => {
                "also means the names below it, which a store of hosts does not find"
            }
            Self::MaybeComment => "may be a comment, or a key or part of one",
            Self::Guarded => "starts with the ' that keeps a spreadsheet from running a cell",
            Self::JoinedRows => "is a cell in quotes that looks like several rows",
        }
    }

    /// The way out if it is what it looks like. Only a new store can take another kind of key.
    pub fn remedy(self, is_new_store: bool) -> Message {
        let by_kind = |kind: KeyKind, effect: &str, mending: &str| {
            if is_new_store {
                message!["pass ", kind.hint(), " to ", effect]
            } else {
                mending.into()
            }
        };
        let give_keys = "give the keys alone";
        match self {
            Self::Markup => "check the download".into(),
            Self::Hosts | Self::Rule => by_kind(KeyKind::Domain, "find their names", give_keys),
            Self::Wildcard | Self::Subdomains => {
                by_kind(KeyKind::Domain, "find the names below them", "give each name by itself")
            }
            Self::Block => by_kind(KeyKind::Ip, "find the addresses in them", "give each address"),
            Self::Count => by_kind(KeyKind::Hex, "find their hashes", give_keys),
            Self::CapitalHex => {
                by_kind(KeyKind::Hex, "find them in either case", "use small letters")
            }
            Self::Float => by_kind(KeyKind::Number, "find 17.0 by 17", "remove the .0"),
            Self::Padded => by_kind(KeyKind::Caseless, "ignore such spaces", "remove the spaces"),
            Self::Invisible => by_kind(KeyKind::Caseless, "ignore those", "type it again"),
            Self::Quoted | Self::Row if is_new_store => {
                message![give_keys, ", or name their column with ", Setting::Key]
            }
            Self::Quoted | Self::Row => give_keys.into(),
            Self::Comment => message!["name the comments' mark with ", Setting::Comment],
            Self::Annotated => by_kind(KeyKind::Caseless, "allow comments", give_keys),
            Self::Shortened => "export the file again with that column as text".into(),
            Self::Widened => "write it with the digits that were meant".into(),
            Self::Thousands => "remove the point if it marks thousands".into(),
            Self::CutBlock => "mend it".into(),
            Self::NoDot => "remove it if it is a heading, write *. before it".into(),
            Self::MaybeComment => message![
                "name the file's marks with ",
                Setting::Comment,
                ", or pass ",
                Hint::Set(Setting::Comment, Value::List(vec![String::new()])),
                " if it has no comments"
            ],
            Self::Guarded => {
                message![
                    "remove the ', or edit the exact rows that ",
                    Operation::Restore,
                    " writes"
                ]
            }
            Self::JoinedRows => "remove the stray quote".into(),
        }
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_quoted(text: &str) -> bool {
    text.len() > 1 && text.starts_with('"') && text.ends_with('"')
}

/// Whether a number is one such as `4.15555E+11`, whose last digits are zeros that nobody wrote. R writes an
/// exact 100000 as `1e+05`.
fn has_lost_digits(number: &str) -> bool {
    let Some((digits, exponent)) = number
        .split_once("E+")
        .or_else(|| number.split_once("e+").filter(|(digits, _)| digits.contains(['.', ','])))
    else {
        return false;
    };
    let places = digits.split_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len());
    Decimal::looks_like(number) && exponent.parse().is_ok_and(|exponent: usize| exponent > places)
}

/// Whether a number is one such as `0.10000000149011612`, which is how 64 bits print a 32-bit 0.1.
fn is_widened(number: &str) -> bool {
    const DIGITS_OF_WIDE_FLOAT: usize = 15;
    number.contains('.')
        && number.trim_matches(['-', '0', '.']).len() > DIGITS_OF_WIDE_FLOAT
        && number.parse().is_ok_and(|wide: f64| f64::from(wide as f32) == wide)
}
