//! Keys that are taken as they are written, but are probably not what the user meant.

use std::{collections::BTreeMap, net::IpAddr};

use crate::{
    error::{Message, Note, Operation, Setting, message},
    key_kind::{
        KeyKind, has_host_bits,
        unicode::{composed, is_invisible},
        without_wildcard,
    },
    table::{comments::USUAL_MARKS, export::is_guarded},
};

/// How many lines are of some sort, and the number of the first.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub lines: usize,
    first: usize,
    latest: usize,
}

impl Tally {
    /// A line may be counted several times in a row, and is then counted once.
    pub fn count(&mut self, line: usize) {
        if self.lines == 0 {
            self.first = line;
        }
        self.lines += usize::from(std::mem::replace(&mut self.latest, line) != line);
    }

    /// A warning about these lines, if there are any.
    pub fn warning(self, what: &str, advice: impl Into<Message>) -> Option<Note> {
        let Self { lines, first, .. } = self;
        (lines > 0).then(|| {
            Note::warning(message![format!("{what}: {lines}, the first on line {first}. "), advice])
        })
    }
}

/// What a key of text looks like. Those up to `Count` are entries in some other form of list.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Lookalike {
    Hosts,
    Adblock,
    Wildcard,
    Block,
    Count,
    CapitalHex,
    Float,
    Padded,
    Invisible,
    Comment,
    Annotated,
}

#[derive(Default)]
pub(super) struct Doubts {
    lookalikes: BTreeMap<Lookalike, Tally>,
    whole_lines: usize,
    /// Whole lines that have a delimiter, as rows of CSV do.
    rows: Tally,
    in_quotes: Tally,
    guarded: Tally,
    /// Blocks whose address is not their first, as when a prefix length is cut short.
    widened_blocks: Tally,
    /// Numbers such as `4.15555E+11`, and such as `2.500`.
    shortened_numbers: Tally,
    maybe_thousands: Tally,
    /// Whether there is a sign that the file is from where the point marks thousands.
    pub may_have_decimal_commas: bool,
}

impl Doubts {
    pub fn check_key(&mut self, kind: KeyKind, line: usize, key: &str) {
        match kind {
            KeyKind::Text | KeyKind::Caseless => self.check_text(kind, line, key),
            KeyKind::Ip if has_host_bits(key) => self.widened_blocks.count(line),
            KeyKind::Number => self.check_number(line, key.trim()),
            _ => {}
        }
    }

    fn check_text(&mut self, kind: KeyKind, line: usize, key: &str) {
        // Most keys leave by this test, which is much the quickest.
        if key.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9')) {
            return;
        }
        // Any text is a caseless key, so a list in another form would be taken in silence there too.
        let matters = |found: &Lookalike| kind.is_text() || *found <= Lookalike::Count;
        if let Some(lookalike) = Lookalike::of(key).filter(matters) {
            self.lookalikes.entry(lookalike).or_default().count(line);
        }
    }

    fn check_number(&mut self, line: usize, number: &str) {
        let (whole, fraction) = number.trim_start_matches('-').split_once('.').unwrap_or_default();
        if number.contains("E+") {
            self.shortened_numbers.count(line);
        } else if (1..=3).contains(&whole.len()) && whole != "0" && fraction.len() == 3 {
            self.maybe_thousands.count(line);
        }
        self.may_have_decimal_commas |= whole.is_empty() && number.contains(',');
    }

    /// For a line all of which is taken as one key.
    pub fn check_whole_line(&mut self, line: usize, text: &str) {
        self.whole_lines += 1;
        if text.len() > 1 && text.starts_with('"') && text.ends_with('"') {
            self.in_quotes.count(line);
        } else if memchr::memchr3(b',', b';', b'\t', text.as_bytes()).is_some() {
            self.rows.count(line);
        }
    }

    pub fn check_cell(&mut self, line: usize, cell: &str) {
        if is_guarded(cell) {
            self.guarded.count(line);
        }
    }

    /// The warnings that hold only where keys are exact.
    pub fn take_of_exact_text(&mut self) -> Vec<Note> {
        let tallies = std::mem::take(&mut self.lookalikes).into_iter();
        tallies.filter_map(|(lookalike, tally)| lookalike.warning(tally)).collect()
    }

    pub fn take_all(&mut self) -> Vec<Note> {
        let as_column = message![
            "give the keys alone, or for a new store name their column with ",
            Setting::Key
        ];
        let rows = self.rows.warning(
            "lines that look like rows of CSV",
            message!["Each whole line is taken as a key: ", &as_column],
        );
        let thousands = self.maybe_thousands.warning(
            "numbers such as 2.500",
            "The point is taken to mark decimals: if it marks thousands, remove it",
        );
        let others = [
            // Some keys have a comma. It is a sign of CSV only if most do.
            rows.filter(|_| 2 * self.rows.lines > self.whole_lines),
            self.in_quotes.warning(
                "lines in quotes",
                message!["The quotes are taken as part of the key: ", as_column],
            ),
            self.guarded.warning(
                "rows with the ' that keeps a spreadsheet from running a cell such as @name or +1",
                message![
                    "It is stored as part of the cell: remove it, or edit the exact rows that ",
                    Operation::Restore,
                    " writes"
                ],
            ),
            self.widened_blocks.warning(
                "blocks whose address is not their first",
                "Each is taken as the whole block that holds its address",
            ),
            self.shortened_numbers.warning(
                "numbers such as 4.2E+11",
                "A spreadsheet writes a long number so, and loses its last digits",
            ),
            thousands.filter(|_| self.may_have_decimal_commas),
        ];
        self.take_of_exact_text().into_iter().chain(others.into_iter().flatten()).collect()
    }
}

impl Lookalike {
    fn of(key: &str) -> Option<Self> {
        let trimmed = key.trim();
        let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
        let is_hash = |text: &str| {
            text.len() >= 16 && text.trim_start_matches("0x").bytes().all(|b| b.is_ascii_hexdigit())
        };
        let is_address = |text: &str| text.parse::<IpAddr>().is_ok();
        // The first character that is no part of a word or an address tells most forms apart.
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b':');
        let (word, rest) = trimmed
            .split_at(trimmed.bytes().position(|byte| !is_plain(byte)).unwrap_or(trimmed.len()));
        let is_comment = |text: &str| USUAL_MARKS.iter().any(|mark| text.starts_with(mark));
        Some(match rest.bytes().next() {
            Some(b' ' | b'\t') if is_address(word) && !is_comment(rest.trim_start()) => Self::Hosts,
            Some(b'/' | b'-') if is_address(word) && KeyKind::Ip.stored(key.as_bytes()).is_ok() => {
                Self::Block
            }
            _ if trimmed.starts_with("||") || trimmed.starts_with("@@||") => Self::Adblock,
            _ if trimmed.starts_with("*.")
                || without_wildcard(trimmed)
                    .is_some_and(|name| name.contains('.') && !name.contains('/')) =>
            {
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

    fn warning(self, tally: Tally) -> Option<Note> {
        let (what, kind, effect) = match self {
            Self::Hosts => {
                ("look like lines of a hosts file", KeyKind::Domain, "finds their names")
            }
            Self::Adblock => ("look like adblock rules", KeyKind::Domain, "finds their names"),
            Self::Wildcard => {
                ("look like wildcards", KeyKind::Domain, "finds the names below them")
            }
            Self::Block => {
                ("look like blocks of addresses", KeyKind::Ip, "finds the addresses in them")
            }
            Self::Count => ("look like HASH:count", KeyKind::Hex, "finds their hashes"),
            Self::CapitalHex => {
                ("look like hashes in capitals", KeyKind::Hex, "finds them in either case")
            }
            Self::Float => ("end in .0", KeyKind::Number, "finds 17.0 by 17"),
            Self::Padded => ("start or end with a space", KeyKind::Caseless, "ignores that"),
            Self::Invisible => {
                ("have invisible characters or loose accents", KeyKind::Caseless, "ignores those")
            }
            Self::Comment | Self::Annotated => return self.comment_warning(tally),
        };
        let advice =
            message![AS_TEXT, "; a store that is encoded with ", kind.hint(), format!(" {effect}")];
        tally.warning(&format!("keys that {what}"), advice)
    }

    fn comment_warning(self, tally: Tally) -> Option<Note> {
        let by_kind = message![
            AS_TEXT,
            "; a list that is encoded with ",
            Setting::As,
            " and its kind of key may have comments"
        ];
        if self == Self::Annotated {
            return tally.warning("keys that look as if a comment follows them", by_kind);
        }
        let advice = message![
            by_kind,
            ", and ",
            Setting::Comment,
            " leaves out lines that start with a mark"
        ];
        tally.warning("keys that look like comments", advice)
    }
}

const AS_TEXT: &str = "They are taken as plain text";
