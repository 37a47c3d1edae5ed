//! Reads CSV whose cells are all text, and one of whose columns is the key.

use std::collections::{BTreeSet, HashSet};

use super::intake::Intake;
use crate::{
    error::{Hint, Note, Setting, Value, error, message},
    key_kind::KeyKind,
    manifest::names::{Names, normal, trim},
    pages::rows::{KeyNames, RowFormat, pack_cells},
    table::{
        format::Format,
        layout::find,
        remedy::{Attempt, Flag, Refusal},
        rows::{Delimiter, Row},
        sniff::{self, Expected, Head},
        text::Text,
    },
};

/// `store` is the format that the rows must be put into, if they are for an update.
pub(super) fn read(
    text: &mut Text,
    KeyNames { key, to }: KeyNames,
    store: Option<&RowFormat>,
    intake: &mut Intake,
) -> Attempt<RowFormat> {
    let format = intake.format;
    let is_headless = matches!(store, Some(RowFormat::Csv { has_header: false, .. }));
    let header_line = format.header_line.or(is_headless.then_some(0));
    // A number names a column by its place, and says nothing of where the header is.
    let key_name = Some(key)
        .filter(|_| header_line != Some(0) && (store.is_some() || key.parse::<usize>().is_err()));
    let expected = Expected::Text { key_name };
    let head = Head::find(text, format.delimiter, header_line, expected)?;
    let line = head.sample[0].line;
    if key_name.is_none() && header_line.is_none() {
        return Err(Refusal::from(error!(Invalid, "line {line} may be the header or a row"))
            .offer([Flag::HeaderLine(line)], "if it is the header")
            .offer([Flag::HeaderLine(0)], "if there is none"));
    }
    sniff::check_titles(&head.titles, &head.sample[0], expected)?;
    if !head.titles.is_empty() {
        intake.note(format!("skipped the lines above the header on line {line}"));
    }
    let has_header = header_line != Some(0);
    let names = column_names(&head.sample, has_header);
    let (columns, places) = arrange(&names, format, has_header, store)
        .map_err(|refusal| offer_delimiters(refusal, &head.sample[0], format))?;
    let column_of = |name: &str, setting| -> Attempt<_> {
        let place = find(&names, &[name.to_owned()], setting)?.pop_first();
        let kept = places.iter().position(|&kept| Some(kept) == place);
        Ok(kept.ok_or_else(|| error!(Invalid, "the key's column cannot be skipped"))?)
    };
    let (key_column, to_column) = match store {
        Some(RowFormat::Csv { key_column, to_column, .. }) => (*key_column, *to_column),
        _ => (column_of(key, Setting::Key)?, to.map(|to| column_of(to, Setting::To)).transpose()?),
    };
    if to_column == Some(key_column) {
        return Err(
            error!(Invalid, [Setting::To, " names the same column as ", Setting::Key]).into()
        );
    }

    let exactness = head.exactness(text, has_header, intake)?;
    let body = Body {
        width: names.len(),
        key_place: places[key_column],
        to_place: to_column.map(|column| places[column]),
        places,
        keeps_spaces: exactness.keeps_spaces,
    };
    intake.doubts.may_have_decimal_commas = head.delimiter.byte == b';';
    if to.is_none() && intake.kind == KeyKind::Ip {
        intake.notes.extend(unnamed_ends_warning(
            &head.sample[has_header.into()..],
            &names,
            body.key_place,
        ));
    }
    let header = has_header.then(|| &head.sample[0]);
    let mut oddities = Oddities::default();
    let mut stored = Vec::new();
    let mut rows = text.rows_with(head.delimiter, exactness)?;
    while let Some(row) = rows.next()? {
        if row.line < line + usize::from(has_header) {
            continue;
        }
        if header.map_or(Ok(false), |header| repeats_header(row, header))? {
            oddities.repeated_headers += 1;
        } else if is_quoted_comment(row, format) {
            intake.comments += 1;
        } else if let Err(refusal) = check_width(row, body.width) {
            intake.reject(row.line, refusal)?;
        } else {
            oddities.count(row, body.cell(row, body.key_place), head.delimiter);
            body.put(row, intake, &mut stored)
                .map_err(|refusal| refusal.offer_comment(row.cell(0)))?;
        }
    }
    oddities.empty_rows += rows.empty_at_end();
    intake.comments += rows.comments();
    oddities.report(intake);
    Ok(RowFormat::Csv { columns, key_column, has_header, to_column })
}

/// Where the rows of a file have the cells that are stored.
struct Body {
    width: usize,
    /// The place of each of the store's columns.
    places: Vec<usize>,
    key_place: usize,
    to_place: Option<usize>,
    keeps_spaces: bool,
}

impl Body {
    fn cell<'a>(&self, row: &'a Row, place: usize) -> &'a str {
        if self.keeps_spaces { &row.untrimmed()[place] } else { row.cell(place) }
    }

    fn put(&self, row: &Row, intake: &mut Intake, stored: &mut Vec<u8>) -> Attempt<()> {
        let (first, last) =
            (self.cell(row, self.key_place), self.to_place.map(|place| self.cell(row, place)));
        let Some(key) = intake.stored_key(row.line, first, last)? else { return Ok(()) };
        let kind = intake.kind;
        let [is_first_normal, is_last_normal] = kind.are_normal(&key, first, last)?;
        let stored_cell = |&place: &usize| {
            let cell = self.cell(row, place);
            intake.doubts.check_cell(row.line, cell);
            if place == self.key_place && is_first_normal {
                (!kind.is_text()).then_some("")
            } else {
                Some(if Some(place) == self.to_place && is_last_normal { "" } else { cell })
            }
        };
        pack_cells(self.places.iter().filter_map(stored_cell), stored);
        intake.put(&key, Some(stored))
    }
}

/// A warning if the column after the key's has the last address of a range in each of the first rows.
fn unnamed_ends_warning(rows: &[Row], names: &[String], key_place: usize) -> Option<Note> {
    let next = names.get(key_place + 1).filter(|_| !rows.is_empty())?;
    let is_range =
        |row: &Row| KeyKind::Ip.stored_range(row.cell(key_place), row.cell(key_place + 1)).is_ok();
    rows.iter().all(is_range).then(|| {
        let to = Hint::Set(Setting::To, Value::Text(next.clone()));
        Note::warning(message![
            "each key is one address: if the rows are ranges, encode them with ",
            to
        ])
    })
}

/// Whether a row is the header of a second file that was joined to the first. With one column that could
/// as well be a key, unless the second file left its byte-order mark.
///
/// The same names in another order are an error, since the rows below would be misread.
fn repeats_header(row: &Row, header: &Row) -> Attempt<bool> {
    let has_mark = row.untrimmed().as_slice().starts_with('\u{feff}');
    // After a mark, a quote no longer opens the cell.
    let first = if has_mark { trim(row.cell(0).trim_matches('"')) } else { row.cell(0) };
    let could_be = has_mark || (header.width() > 1 && first.eq_ignore_ascii_case(header.cell(0)));
    if !could_be {
        return Ok(false);
    }
    let own = [first].into_iter().chain(row.cells().skip(1)).take(row.width());
    let mut own: Vec<_> = own.map(str::to_ascii_lowercase).collect();
    let mut wanted: Vec<_> =
        header.cells().take(header.width()).map(str::to_ascii_lowercase).collect();
    if own == wanted {
        return Ok(true);
    }
    own.sort_unstable();
    wanted.sort_unstable();
    if own == wanted {
        let line = row.line;
        let cause = error!(
            Invalid,
            "line {line} repeats the header with its columns in another order: give the joined files one order"
        );
        return Err(cause.into());
    }
    Ok(false)
}

/// Whether a row is a comment that a spreadsheet put in quotes.
fn is_quoted_comment(row: &Row, format: &Format) -> bool {
    row.starts_with_quote && format.comment(row.cell(0).as_bytes()).is_some() && row.width() == 1
}

/// A store may have been encoded with a delimiter that is never guessed. Any mark in the first row could be it.
fn offer_delimiters(refusal: Refusal, first: &Row, format: &Format) -> Refusal {
    let marks = first.cells().flat_map(str::bytes).filter(|byte| {
        format.delimiter.is_none()
            && first.width() == 1
            && !byte.is_ascii_alphanumeric()
            && byte.is_ascii()
    });
    let marks: BTreeSet<_> = marks.filter(|byte| !b"\"\r\n".contains(byte)).collect();
    marks.into_iter().fold(refusal, |refusal, mark| {
        refusal.offer([Flag::Delimiter(mark)], "if that is its delimiter")
    })
}

/// The names of the file's columns. Without a header, they are their numbers.
fn column_names(sample: &[Row], has_header: bool) -> Vec<String> {
    let (first, below) = sample.split_first().expect("the sample has a row");
    if !has_header {
        return (1..=first.written()).map(|number| number.to_string()).collect();
    }
    let unnamed = sniff::has_row_names(first, below, |_| false).then(String::new);
    // A delimiter at the end of every line makes no column.
    let widest = sample.iter().map(Row::width).max().unwrap_or(0);
    unnamed.into_iter().chain(first.cells().take(widest).map(normal)).collect()
}

/// Counts things that are valid CSV, but may not be what the user meant.
#[derive(Default)]
struct Oddities {
    empty_keys: usize,
    empty_rows: usize,
    repeated_headers: usize,
    /// The first line of a row whose quotes enclose what would otherwise be whole rows.
    joined: Option<usize>,
}

impl Oddities {
    fn count(&mut self, row: &Row, key: &str, delimiter: Delimiter) {
        self.empty_keys += usize::from(key.is_empty());
        self.empty_rows += row.empty_above.len();
        let count = |byte| memchr::memchr_iter(byte, row.untrimmed().as_slice().as_bytes()).count();
        let lacking = count(b'\n') * (row.written() - 1);
        if lacking > 0 && count(delimiter.byte) == lacking {
            self.joined.get_or_insert(row.line);
        }
    }

    fn report(self, intake: &mut Intake) {
        let Self { empty_keys, empty_rows, repeated_headers, joined } = self;
        let notes = [
            (empty_keys > 0 && intake.kind.is_text()).then(|| format!("rows with an empty key, which are stored under that key: {empty_keys}")),
            (empty_rows > 0).then(|| format!("rows with only empty cells, which were left out: {empty_rows}")),
            (repeated_headers > 0).then(|| format!("rows that repeat the header, which were left out: {repeated_headers}")),
            joined.map(|line| format!("line {line} has a cell in quotes that looks like several rows: if they are rows, remove the stray quote")),
        ];
        notes.into_iter().flatten().for_each(|note| intake.note(note));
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
    let refusal = Refusal::from(cause).offer_comment(row.cell(0));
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
    let lacks_skipped =
        format.may_lack_skipped && store.is_some_and(|store| store.columns().len() == names.len());
    let skipped = find(names, if lacks_skipped { &[] } else { &format.skipped }, Setting::Skip)?;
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
    let in_file: Vec<_> = kept.iter().map(|&place| names[place].clone()).collect();
    let Some(RowFormat::Csv { columns, .. }) = store else { return Ok((in_file, kept)) };
    if *columns == in_file || (!has_header && columns.len() == in_file.len()) {
        return Ok((columns.clone(), kept));
    }

    let known = Names::new(in_file.iter().map(String::as_str).collect());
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
