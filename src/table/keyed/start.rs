//! Works out how a keyed CSV file was saved, from its first rows.
//!
//! A table's header is the row with no numbers. Here no row may have any, but the key's name is known:
//! the header is the row that has it, and the delimiter is the one that makes it a cell.

use crate::{
    error::{Message, error},
    manifest::names::{Names, normal, trim},
    table::{
        remedy::{Attempt, Flag, Refusal},
        sheet::is_remark,
        sniff::{commonest, sample},
        text::{Delimiter, Exactness, Quotes, Row, Text},
    },
};

/// The first is that of a file with one column.
const DELIMITERS: [u8; 5] = *b",\t;| ";

/// One way to read the start of a file.
pub(super) struct Start {
    pub delimiter: Delimiter,
    /// The rows above the header.
    titles: Vec<Row>,
    /// The header, if there is one, and the first rows below it. It is never empty.
    pub rows: Vec<Row>,
    /// Whether the header has the key's name.
    has_key: bool,
}

impl Start {
    /// The best way. `key` is the name that the header should have, if it is known.
    pub fn find(
        text: &mut Text,
        given: Option<u8>,
        header_line: Option<usize>,
        key: Option<&str>,
    ) -> Attempt<Self> {
        let mut ways = Vec::new();
        let mut fault = None;
        for byte in given.map_or(DELIMITERS.to_vec(), |byte| vec![byte]) {
            let delimiter = Delimiter { byte, is_padding: byte == b' ' };
            match sample(text, delimiter, header_line.unwrap_or(0)) {
                Err(cause) => _ = fault.get_or_insert(cause),
                Ok(rows) if rows.is_empty() => {}
                Ok(rows) => ways.push(Self::new(delimiter, rows, header_line, key)),
            }
        }
        if given.is_none() {
            // A key may well hold spaces, so they are a delimiter only if that gives the header its key.
            ways.retain(|way| way.delimiter.byte != b' ' || way.has_key);
            ways.retain(|way| way.delimiter.byte == DELIMITERS[0] || way.rows[0].written() > 1);
        }
        let top = ways.iter().map(Self::score).max();
        ways.retain(|way| Some(way.score()) == top);
        // Spaces come last, and in a tie are padding around another delimiter.
        if ways.len() > 1 {
            ways.retain(|way| way.delimiter.byte != b' ');
        }
        if ways.len() > 1 && (key.is_none() || ways[0].has_key) {
            let refusal =
                Refusal::from(error!(Invalid, "more than one character could be its delimiter"));
            let offer = |refusal: Refusal, way: &Self| {
                refusal.offer(
                    [Flag::Delimiter(way.delimiter.byte)],
                    format!("for {} columns", way.rows[0].written()),
                )
            };
            return Err(ways.iter().fold(refusal, offer));
        }
        // If the only delimiter that splits the rows runs into a fault, that fault is the cause.
        let best = ways
            .into_iter()
            .next()
            .filter(|way| fault.is_none() || way.has_key || way.rows[0].written() > 1);
        match (best, fault, header_line) {
            (Some(best), _, Some(line @ 1..)) if best.rows[0].line == line => Ok(best),
            (Some(best), _, None | Some(0)) => Ok(best),
            (None, Some(cause), _) => Err(cause.into()),
            (_, _, Some(line @ 1..)) => Err(error!(Invalid, "no row starts on line {line}").into()),
            _ => Err(error!(Invalid, "the file has no rows").into()),
        }
    }

    fn new(
        delimiter: Delimiter,
        mut titles: Vec<Row>,
        header_line: Option<usize>,
        key: Option<&str>,
    ) -> Self {
        let has_key =
            |row: &Row| key.is_some_and(|key| Names::new(row.cells().collect()).resembles(key));
        let usual = commonest(titles.iter().map(Row::written)).unwrap_or(1);
        let is_wide = |row: &Row| row.written() >= usual && row.width() > 1;
        let first = |is_header: &dyn Fn(&Row) -> bool| titles.iter().position(is_header);
        // A title may have the key's name too, but has fewer cells than the header.
        let header = first(&|row| has_key(row) && is_wide(row))
            .or_else(|| first(&has_key))
            .or_else(|| first(&is_wide));
        let rows = titles.split_off(header.filter(|_| header_line.is_none()).unwrap_or(0));
        Self { delimiter, titles, has_key: has_key(&rows[0]), rows }
    }

    /// How much like a table it looks. The first element matters most.
    fn score(&self) -> (bool, bool, usize) {
        let width = self.rows[0].written();
        let regular = self.rows.iter().filter(|row| row.written() == width).count();
        (self.has_key, width > 1, 1000 * regular / self.rows.len())
    }

    /// Fails if a row above the header may be data, which must not be skipped silently.
    pub fn check_titles(&self, notes: &mut Vec<Message>) -> Attempt<()> {
        let header = &self.rows[0];
        let line = header.line;
        let may_be_data = |row: &&Row| row.width() >= header.width() && !is_remark(row);
        if let Some(row) = self.titles.iter().find(may_be_data) {
            let cause = error!(
                Invalid,
                "line {line} looks like the header, but line {} above it may be a row", row.line
            );
            return Err(Refusal::from(cause)
                .offer([Flag::HeaderLine(line)], format!("to leave out all above line {line}")));
        }
        notes.extend(
            self.titles
                .first()
                .map(|_| format!("skipped the lines above the header on line {line}").into()),
        );
        Ok(())
    }

    /// The names of the file's columns. Without a header, they are their numbers.
    pub fn names(&self, has_header: bool) -> Vec<String> {
        let (first, below) = self.rows.split_first().expect("there is a row");
        if !has_header {
            return (1..=first.written()).map(|number| number.to_string()).collect();
        }
        // R writes no heading over its row names.
        let has_row_name =
            |row: &Row| row.starts_with_quote && row.written() == first.written() + 1;
        let has_row_names =
            first.starts_with_quote && !below.is_empty() && below.iter().all(has_row_name);
        // A delimiter at the end of every line makes no column.
        let widest = self.rows.iter().map(Row::width).max().unwrap_or(0).min(first.written());
        has_row_names
            .then(String::new)
            .into_iter()
            .chain(first.cells().take(widest).map(normal))
            .collect()
    }

    /// How to read the cells so that none is changed, with a note on anything unusual.
    pub fn exactness(
        &self,
        text: &mut Text,
        has_header: bool,
        notes: &mut Vec<Message>,
    ) -> Attempt<Exactness> {
        // Spaces around cells are padding if the header has them too. Otherwise a key may need them.
        let keeps_spaces = !(has_header && self.has_padded_header(text)?);
        notes.extend(
            (!keeps_spaces)
                .then(|| "its columns are padded, so spaces around cells were left out".into()),
        );
        let strict = Exactness { keeps_spaces, quotes: Quotes::Strict };
        if self.delimiter.byte != b'\t' {
            return Ok(strict);
        }
        // Many programs that write tabs give a quote no meaning.
        let mut rows = text.rows_with(self.delimiter, strict)?;
        loop {
            match rows.next() {
                Ok(Some(_)) => {}
                Ok(None) => return Ok(strict),
                Err(_) => break,
            }
        }
        notes.push("its quotes do not enclose cells, so they were kept as text".into());
        Ok(Exactness { quotes: Quotes::Plain, ..strict })
    }

    fn has_padded_header(&self, text: &mut Text) -> Attempt<bool> {
        let mut rows = text
            .rows_with(self.delimiter, Exactness { keeps_spaces: true, ..Exactness::default() })?;
        while let Some(row) = rows.next()? {
            if row.line >= self.rows[0].line {
                return Ok(row.untrimmed().iter().any(|cell| trim(cell) != cell));
            }
        }
        Ok(false)
    }
}
