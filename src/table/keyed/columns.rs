//! Reads CSV whose cells are all text, and one of whose columns is the key.

use std::collections::HashSet;

use super::{Put, start::Start};
use crate::{
    error::{Message, Setting, error},
    manifest::names::Names,
    pages::rows::{RowFormat, pack_cells},
    table::{
        layout::find,
        remedy::{Attempt, Flag, Format, Refusal},
        text::{Delimiter, Row, Text},
    },
};

/// `store` is the format that the rows must be put into, if they are for an update.
pub(super) fn read(
    text: &mut Text,
    format: &Format,
    key: &str,
    store: Option<&RowFormat>,
    notes: &mut Vec<Message>,
    put: Put,
) -> Attempt<RowFormat> {
    let is_headless = matches!(store, Some(RowFormat::Csv { has_header: false, .. }));
    let header_line = format.header_line.or(is_headless.then_some(0));
    // A number names a column by its place, and says nothing of where the header is.
    let name = Some(key)
        .filter(|_| header_line != Some(0) && (store.is_some() || key.parse::<usize>().is_err()));
    let start = Start::find(text, format.delimiter, header_line, name)?;
    if name.is_none() && header_line.is_none() {
        let line = start.rows[0].line;
        return Err(Refusal::from(error!(Invalid, "line {line} may be the header or a row"))
            .offer([Flag::HeaderLine(line)], "if it is the header")
            .offer([Flag::HeaderLine(0)], "if there is none"));
    }
    start.check_titles(notes)?;
    let has_header = header_line != Some(0);
    let names = start.names(has_header);
    let (columns, places) = arrange(&names, format, has_header, store)?;
    let key_column = match store {
        Some(RowFormat::Csv { key_column, .. }) => *key_column,
        _ => {
            let place = find(&names, &[key.to_owned()], Setting::Key)?.pop_first();
            let kept = places.iter().position(|&kept| Some(kept) == place);
            kept.ok_or_else(|| error!(Invalid, "the key's column cannot be skipped"))?
        }
    };

    let exactness = start.exactness(text, has_header, notes)?;
    let first_line = start.rows[0].line + usize::from(has_header);
    let mut others = places;
    let key_place = others.remove(key_column);
    let mut doubts = Doubts::default();
    let mut stored = Vec::new();
    let mut rows = text.rows_with(start.delimiter, exactness)?;
    while let Some(row) = rows.next()? {
        if row.line < first_line {
            continue;
        }
        check_width(row, names.len())?;
        let cell = |place: usize| {
            if exactness.keeps_spaces { &row.untrimmed()[place] } else { row.cell(place) }
        };
        doubts.count(row, cell(key_place), start.delimiter);
        pack_cells(others.iter().map(|&place| cell(place)), &mut stored);
        put(cell(key_place).as_bytes(), Some(&stored))?;
    }
    doubts.empty_rows += rows.empty_at_end();
    notes.extend(doubts.notes());
    Ok(RowFormat::Csv { columns, key_column, has_header })
}

/// What is valid CSV, but may not be what the user meant.
#[derive(Default)]
struct Doubts {
    empty_keys: usize,
    empty_rows: usize,
    /// The first line of a row whose quotes enclose what would otherwise be whole rows.
    joined: Option<usize>,
}

impl Doubts {
    fn count(&mut self, row: &Row, key: &str, delimiter: Delimiter) {
        self.empty_keys += usize::from(key.is_empty());
        self.empty_rows += row.empty_above.len();
        let count = |byte| memchr::memchr_iter(byte, row.untrimmed().as_slice().as_bytes()).count();
        let lacking = count(b'\n') * (row.written() - 1);
        if lacking > 0 && count(delimiter.byte) == lacking {
            self.joined.get_or_insert(row.line);
        }
    }

    fn notes(self) -> impl Iterator<Item = Message> {
        let Self { empty_keys, empty_rows, joined } = self;
        let notes = [
            (empty_keys > 0).then(|| format!("rows with an empty key, which are stored under that key: {empty_keys}")),
            (empty_rows > 0).then(|| format!("rows with only empty cells, which were left out: {empty_rows}")),
            joined.map(|line| format!("line {line} has a cell in quotes that looks like several rows: if they are rows, remove the stray quote")),
        ];
        notes.into_iter().flatten().map(Message::from)
    }
}

fn check_width(row: &Row, columns: usize) -> Attempt<()> {
    let (line, written) = (row.line, row.written());
    let advice = if written < columns {
        "give every row all of its cells"
    } else if written > columns && row.width() > columns {
        "put quotes around a cell that holds the delimiter"
    } else {
        return Ok(());
    };
    let cause = error!(
        Invalid,
        "line {line} has {written} cells, and there are {columns} columns: {advice}"
    );
    let refusal = Refusal::from(cause);
    Err(if columns == 1 {
        refusal.offer([Flag::Delimiter(b'\t')], "if each line is one cell")
    } else {
        refusal
    })
}

/// The names of the store's columns, and the place of each in this file.
fn arrange(
    names: &[String],
    format: &Format,
    has_header: bool,
    store: Option<&RowFormat>,
) -> Attempt<(Vec<String>, Vec<usize>)> {
    let skipped = find(names, &format.skipped, Setting::Skip)?;
    let kept: Vec<_> = (0..names.len()).filter(|place| !skipped.contains(place)).collect();
    let skip =
        |places: Vec<usize>| places.into_iter().map(|place| Flag::Skip((place + 1).to_string()));
    let mut seen = HashSet::new();
    let mut repeats = kept.clone();
    repeats.retain(|&place| !names[place].is_empty() && !seen.insert(&names[place]));
    if let Some(&place) = repeats.first() {
        let cause = error!(Invalid, "the column name {:?} is repeated: rename one", names[place]);
        return Err(Refusal::from(cause).offer(skip(repeats), "to leave out the repeats"));
    }
    let own: Vec<_> = kept.iter().map(|&place| names[place].clone()).collect();
    let Some(RowFormat::Csv { columns, .. }) = store else { return Ok((own, kept)) };
    if *columns == own || (!has_header && columns.len() == own.len()) {
        return Ok((columns.clone(), kept));
    }

    let known = Names::new(own.iter().map(String::as_str).collect());
    let mut unused: Vec<_> = kept.iter().copied().map(Some).collect();
    let mut places = Vec::new();
    for column in columns {
        let place = known.get(column).and_then(|index| unused[index].take());
        let lacks = || {
            let cause = error!(
                Invalid,
                "the store has the columns {columns:?}, and this file lacks {column:?}"
            );
            Refusal::from(cause)
                .offer([Flag::HeaderLine(0)], "if it has those in that order, and no header")
        };
        places.push(place.ok_or_else(lacks)?);
    }
    let extra: Vec<_> = unused.into_iter().flatten().collect();
    let Some(&place) = extra.first() else { return Ok((columns.clone(), places)) };
    let cause = error!(Invalid, "the store has no column {:?}", names[place]);
    Err(Refusal::from(cause).offer(skip(extra), "to leave out what it lacks"))
}
