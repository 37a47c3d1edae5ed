//! Reads CSV whose cells are all text, and one of whose columns is the key.

use std::collections::{BTreeSet, HashSet};

use super::{doubts::Doubt, intake::Intake, ranges::UnnamedEnds};
use crate::{
    error::{Setting, error},
    keyed::pages::rows::{KeyNames, RowFormat, pack_cells},
    manifest::names::{Names, normal, trim},
    table::{
        format::Format,
        headings::{by_name, find, find_skipped},
        remedy::{Attempt, Flag, Refusal},
        rows::{Delimiter, Row},
        sniff::{self, Expected, Head},
        text::Text,
    },
};

/// The columns that a store has already.
#[derive(Clone, Copy)]
pub(crate) enum Earlier<'a> {
    None,
    /// The file is a new dump, which keeps their order if it has the same ones.
    Preferred(&'a RowFormat),
    /// The file has changes, which must be put into them.
    Required(&'a RowFormat),
}

impl<'a> Earlier<'a> {
    pub(super) fn required(self) -> Option<&'a RowFormat> {
        if let Self::Required(rows) = self { Some(rows) } else { None }
    }
}

pub(super) fn read(
    text: &mut Text,
    KeyNames { key, to }: KeyNames,
    earlier: Earlier,
    mut ends: Option<UnnamedEnds>,
    intake: &mut Intake,
) -> Attempt<RowFormat> {
    let (format, store) = (intake.format, earlier.required());
    let is_headless = matches!(store, Some(RowFormat::Csv { has_header: false, .. }));
    let header_line = match format.header_line {
        line if is_headless && (line.is_none() || format.inherited.header_line) => Some(0),
        line => line,
    };
    // A number names a column by its place, and says nothing of where the header is.
    let key_name = Some(key)
        .filter(|_| header_line != Some(0) && (store.is_some() || key.parse::<usize>().is_err()));
    let expected = Expected::Text { key_name };
    let head = find_head(text, header_line, expected)?;
    let line = head.sample[0].line;
    if key_name.is_none() && header_line.is_none() {
        return Err(Refusal::from(error!(Invalid, "line {line} may be the header or a row"))
            .offer([Flag::HeaderLine(line)], "if it is the header")
            .offer([Flag::HeaderLine(0)], "if there is none"));
    }
    sniff::check_titles(&head.titles, &head.sample[0], expected)?;
    if !head.titles.is_empty() {
        // They are narrower than the header, so they cannot be rows.
        intake.note(format!("skipped the lines above the header on line {line}"));
    }
    let has_header = header_line != Some(0);
    let names = column_names(&head.sample, has_header);
    let with_delimiters = |refusal| offer_delimiters(refusal, &head.sample[0], key);
    let skipped = skipped_places(&names, format, store).map_err(with_delimiters)?;
    intake.found.skipped = by_name(&names, &skipped);
    let arrange = |like| arrange(&names, &skipped, has_header, like);
    let (columns, places) = match earlier {
        Earlier::Preferred(like) if has_header => arrange(Some(like)).or_else(|_| arrange(None)),
        _ => arrange(store),
    }
    .map_err(with_delimiters)?;
    let column_of = |name: &str, setting| -> Attempt<_> {
        let named = find(&names, &[name.to_owned()], setting).map_err(with_delimiters)?;
        let kept = places.iter().position(|kept| named.contains(kept));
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
    intake.misgivings.may_have_decimal_commas = head.delimiter.byte == b';';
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
            intake.reject(refusal)?;
        } else {
            let key = body.cell(row, body.key_place);
            oddities.empty_keys += usize::from(key.is_empty());
            oddities.empty_rows += row.empty_above.len();
            // A program that puts quotes round every cell leaves no stray ones.
            let is_header_quoted = header.is_some_and(|header| header.starts_with_quote);
            if !(row.starts_with_quote && is_header_quoted)
                && let Some(cell) = joined_cell(row, head.delimiter)
            {
                intake.misgivings.add(Some(Doubt::JoinedRows), row.line, cell);
            }
            if let Some(ends) = ends.as_mut().filter(|ends| ends.wants_more()) {
                ends.add(key, body.places.iter().map(|&place| (&*names[place], row.cell(place))));
            }
            body.put(row, intake, &mut stored)
                .map_err(|refusal| refusal.offer_comment(row.cell(0)))?;
        }
    }
    oddities.empty_rows += rows.empty_at_end();
    intake.comments += rows.comments();
    oddities.report(intake);
    ends.iter().try_for_each(UnnamedEnds::refuse)?;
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
            intake.misgivings.add(Doubt::of_cell(cell), row.line, cell);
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

/// The first rows. The delimiter and the header's line of an earlier file are used if they show the key's name.
fn find_head(text: &mut Text, header_line: Option<usize>, expected: Expected) -> Attempt<Head> {
    let Format { delimiter, inherited, .. } = text.format();
    let own = (
        delimiter.filter(|_| !inherited.delimiter),
        header_line.filter(|_| !inherited.header_line),
    );
    let shows_key = |head: &Attempt<Head>| {
        head.as_ref().is_ok_and(|head| expected.has_key_name(&head.sample[0]))
    };
    let usual = Head::find(text, *delimiter, header_line, expected);
    if shows_key(&usual) || own == (*delimiter, header_line) {
        return usual;
    }
    let others = [(*delimiter, own.1), own].into_iter();
    others
        .map(|(delimiter, line)| Head::find(text, delimiter, line, expected))
        .find(shows_key)
        .unwrap_or(usual)
}

/// The cell of a row whose quotes enclose what would otherwise be whole rows, if it has one.
fn joined_cell(row: &Row, delimiter: Delimiter) -> Option<&str> {
    let all = row.untrimmed().as_slice();
    memchr::memchr2(b'\r', b'\n', all.as_bytes())?;
    let is_joined = |&(place, cell): &(usize, &str)| {
        let (first, rest) = cell.split_once(['\r', '\n']).unwrap_or((cell, ""));
        let (between, last) = rest.rsplit_once(['\r', '\n']).unwrap_or(("", rest));
        let cells = |line: &str| line.split(char::from(delimiter.byte)).count();
        let mut whole_lines = between.split(['\r', '\n']).filter(|line| !line.is_empty());
        first.len() < cell.len()
            && (place + cells(first), cells(last)) == (row.written(), place + 1)
            && whole_lines.all(|line| cells(line) == row.written())
    };
    row.untrimmed().iter().enumerate().find(is_joined).map(|(_, cell)| cell)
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

/// The delimiter may be one that is never guessed. Any mark that parts the key's name from the rest could be it.
fn offer_delimiters(refusal: Refusal, first: &Row, key: &str) -> Refusal {
    let line = if first.width() == 1 { first.cell(0) } else { "" };
    let marks: BTreeSet<_> =
        line.bytes().filter(u8::is_ascii_punctuation).filter(|&mark| mark != b'"').collect();
    marks.into_iter().fold(refusal, |refusal, mark| {
        let has_key = Names::new(line.split(char::from(mark)).collect()).resembles(key);
        refusal.offer_if(has_key, [Flag::Delimiter(mark)], "if that is its delimiter")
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

/// Counts rows that have only one reading: an empty key is exact text too, and the others hold no data.
#[derive(Default)]
struct Oddities {
    empty_keys: usize,
    empty_rows: usize,
    repeated_headers: usize,
}

impl Oddities {
    fn report(self, intake: &mut Intake) {
        let empty_keys = if intake.kind.is_text() { self.empty_keys } else { 0 };
        for (rows, count) in [
            ("with an empty key, which are stored under that key", empty_keys),
            ("with only empty cells, which were left out", self.empty_rows),
            ("that repeat the header, which were left out", self.repeated_headers),
        ] {
            if count > 0 {
                intake.note(format!("rows {rows}: {count}"));
            }
        }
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

/// The places of the columns to leave out. A file of changes may lack those that its store has left out.
fn skipped_places(
    names: &[String],
    format: &Format,
    store: Option<&RowFormat>,
) -> Attempt<BTreeSet<usize>> {
    let [mut places, inherited] = find_skipped(names, format)?;
    if store.is_none_or(|store| store.columns().len() < names.len() - places.len()) {
        places.extend(inherited);
    }
    Ok(places)
}

/// The names of the store's columns, and the place of each in this file.
fn arrange(
    names: &[String],
    skipped: &BTreeSet<usize>,
    has_header: bool,
    store: Option<&RowFormat>,
) -> Attempt<(Vec<String>, Vec<usize>)> {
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
            let may_lack_header =
                columns.len() == in_file.len() && !columns.iter().any(|own| known.resembles(own));
            Refusal::from(cause).offer_if(
                may_lack_header,
                [Flag::HeaderLine(0)],
                "if it has those in that order, and no header",
            )
        };
        places.push(place.ok_or_else(lacks)?);
    }
    let extra: Vec<_> = unused.into_iter().flatten().collect();
    let Some(&place) = extra.first() else { return Ok((columns.clone(), places)) };
    let cause = error!(Invalid, "the store has no column {:?}", names[place]);
    Err(Refusal::from(cause).offer(skip(extra), "to leave out what it lacks"))
}
