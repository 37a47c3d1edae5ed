//! Reads rows of labels and numbers. Tables, weights files and catalogues all have that form.

use std::collections::BTreeSet;

use super::{
    format::Format,
    remedy::{Attempt, Flag, Refusal, can_be_typed},
    rows::Row,
    sheet::Sheet,
    sniff,
};
use crate::{
    Decimal, Error, Result,
    client::exact::read_number,
    decimal::{Mark, NotDecimal, Reading},
    error::{Context, ErrorExt, Message, error},
    manifest::names::{excerpt, trim},
};

/// If the columns of numbers hold more different words than this, the words are not taken to mark
/// missing values, and `--missing-mark` is not suggested.
const MAX_MARKS: usize = 4;
/// No suggestion names more columns than this.
pub(super) const MAX_NAMED: usize = 16;

/// A column that is read.
#[derive(Clone, PartialEq)]
pub(super) struct Heading {
    pub place: usize,
    pub name: String,
    /// How a suggested flag refers to the column: by its name if that is unique and can be typed,
    /// and otherwise by its number.
    pub handle: String,
}

impl Heading {
    pub fn new(place: usize, name: &str, is_unique: bool) -> Self {
        let handle =
            if is_unique && can_be_typed(name) { name.to_owned() } else { (place + 1).to_string() };
        Self { place, name: name.to_owned(), handle }
    }
}

/// Which cells of a sheet hold what. Any other cell must be empty.
#[derive(Default, PartialEq)]
pub(super) struct Body {
    pub first_line: usize,
    pub labels: Vec<Heading>,
    pub numbers: Vec<Heading>,
    pub ignored: Vec<usize>,
    /// How many cells each row must have, empty or not.
    pub cells: usize,
    /// How many cells the header has, empty or not.
    pub headed: usize,
    /// Whether `--label` and `--skip` apply.
    pub is_table: bool,
}

impl Sheet<'_> {
    /// Calls `visit` with each row and its numbers, and appends to `notes`. No row is left out or
    /// filled in, except for blank lines, and rows of empty cells that cannot be meant as data.
    pub fn read(
        mut self,
        body: &Body,
        notes: &mut Vec<Message>,
        mut visit: impl FnMut(&Row, &[Reading]) -> Result<()>,
    ) -> Attempt<()> {
        let places: Vec<_> = body.numbers.iter().map(|column| column.place).collect();
        let (mark, mark_line) = match self.format.mark {
            Some(mark) => (mark, None),
            None => sniff::mark(&mut self.text, self.delimiter, body.first_line, &places)?,
        };
        let shape = RowShape::new(body, self.delimiter.byte);
        let mut reader = NumberReader {
            format: self.format,
            body,
            mark,
            mark_line,
            numbers: Vec::new(),
            faults: None,
        };
        // Without labels, only its position identifies a row, so dropping an empty row would
        // misplace every row below it.
        let keeps_empty_rows = body.is_table && body.labels.is_empty() && body.ignored.is_empty();
        let is_double_spaced =
            self.sample.len() > 2 && self.sample.is_sorted_by(|a, b| a.line + 2 == b.line);
        let keeps_blank_lines = keeps_empty_rows && body.cells == 1 && !is_double_spaced;

        let mut rows = self.text.rows(self.delimiter)?;
        // A blank line just below the header counts too.
        let mut previous = (self.format.header_line != Some(0)).then(|| body.first_line - 1);
        let mut ends_with_total = false;
        let mut take = |row: &Row, line: usize| -> Result<()> {
            let label = body.labels.first().map_or("", |label| row.cell(label.place));
            ends_with_total =
                ["total", "totals", "sum"].iter().any(|word| label.eq_ignore_ascii_case(word));
            match reader.read(row, line) {
                Some(numbers) => visit(row, numbers).about(format_args!("line {line}")),
                None => Ok(()),
            }
        };
        let outcome: Attempt<()> = (|| {
            while let Some(row) = rows.next()? {
                if row.line < body.first_line {
                    continue;
                }
                match previous.replace(row.line) {
                    Some(above) if keeps_blank_lines => {
                        (above + 1..row.line).try_for_each(|line| take(&Row::default(), line))?
                    }
                    _ if keeps_empty_rows => {
                        let mut lines =
                            row.empty_above.iter().filter(|&&line| line >= body.first_line);
                        lines.try_for_each(|&line| take(&Row::default(), line))?;
                    }
                    _ => {}
                }
                shape.check(row)?;
                take(row, row.line)?;
            }
            Ok(())
        })();
        if keeps_empty_rows && rows.empty_at_end() > 0 {
            // Spreadsheets pad their files so, and no row below depends on these for its place.
            let count = rows.empty_at_end();
            notes.push(
                format!(
                    "{count} rows of empty cells at the end are not data; write NA in any that is"
                )
                .into(),
            );
        }
        // A row's result depends on no other row and comes under its own label, so keeping this one is right
        // whether it is a total or not.
        notes.extend(
            ends_with_total
                .then(|| "the last row looks like a total, and is read like the others".into()),
        );
        // A bad cell is reported first, since it comes before whatever error ended the loop.
        reader.faults.map_or(outcome, |faults| Err(faults.refusal(self.format, body, mark)))
    }
}

/// Checks that a row has the cells that it should, and no others.
struct RowShape<'a> {
    body: &'a Body,
    delimiter: char,
    /// Whether each column is used, up to the last one that is.
    is_used: Vec<bool>,
    /// The columns that may hold any text.
    free: Vec<usize>,
}

impl<'a> RowShape<'a> {
    fn new(body: &'a Body, delimiter: u8) -> Self {
        let free: Vec<_> = body
            .labels
            .iter()
            .map(|label| label.place)
            .chain(body.ignored.iter().copied())
            .collect();
        let used = || body.numbers.iter().map(|column| column.place).chain(free.iter().copied());
        let mut is_used = vec![false; used().max().map_or(0, |last| last + 1)];
        used().for_each(|place| is_used[place] = true);
        Self { body, delimiter: delimiter.into(), is_used, free }
    }

    fn check(&self, row: &Row) -> Attempt<()> {
        let line = row.line;
        let is_stray =
            |&place: &usize| self.is_used.get(place) != Some(&true) && !row.cell(place).is_empty();
        if let Some(place) = (0..row.written()).find(is_stray) {
            let number = (place + 1).to_string();
            let cell = excerpt(row.cell(place));
            let refusal = Refusal::from(error!(
                Invalid,
                "line {line}, column {number}: {cell:?} is under no name: name its column, or put \
                 quotes round the cell before it if the two are one"
            ));
            return Err(if self.body.is_table && place < self.body.headed {
                refusal
                    .offer([Flag::Label(number.clone())], "to make the column public labels")
                    .offer([Flag::Skip(number)], "to leave it out")
            } else {
                let is_one_column = self.body.cells == 1 && self.delimiter == ',';
                refusal.offer_if(
                    is_one_column,
                    [Flag::Delimiter(b';')],
                    "if the commas are decimal marks",
                )
            });
        }
        if row.written() < self.body.cells {
            let cause = match row.written() {
                1 => error!(
                    Invalid,
                    "line {line} has only the cell {:?}: remove it, if it is a remark",
                    excerpt(row.cell(0))
                ),
                count => error!(
                    Invalid,
                    "line {line} has {count} cells where {} are needed: write them all, since nothing tells which is missing",
                    self.body.cells
                ),
            };
            return Err(cause.into());
        }
        if self.free.iter().any(|&place| self.joins_rows(row, place)) {
            return Err(error!(Invalid, "line {line} has a stray quote, which joins it to the next row: remove it, or quote the whole cell").into());
        }
        Ok(())
    }

    /// Whether a quoted cell spans lines that would each be a whole row without its quotes.
    fn joins_rows(&self, row: &Row, place: usize) -> bool {
        let cell = row.cell(place);
        let (Some((first, _)), Some((_, last))) = (cell.split_once('\n'), cell.rsplit_once('\n'))
        else {
            return false;
        };
        let [ends_row, starts_row] = [first, last].map(|line| line.split(self.delimiter));
        place + ends_row.clone().count() == row.written()
            && starts_row.clone().count() == place + 1
            && ends_row
                .skip(1)
                .chain(starts_row.take(place))
                .any(|piece| Decimal::looks_like(trim(piece)))
    }
}

struct NumberReader<'a> {
    format: &'a Format,
    body: &'a Body,
    mark: Mark,
    /// The line from which the decimal mark was worked out.
    mark_line: Option<usize>,
    numbers: Vec<Reading>,
    faults: Option<Faults>,
}

/// The cells that are not numbers, gathered from the whole file so that one remedy covers them all.
struct Faults {
    first: Error,
    words: BTreeSet<String>,
    /// Indices into `Body::numbers`: `columns` have a bad cell of any kind, and `wordy_columns`
    /// have one that is not a missing value.
    columns: BTreeSet<usize>,
    wordy_columns: BTreeSet<usize>,
    has_other_mark: bool,
    /// Whether some bad cell has a digit, as `$5` does, and so cannot be meant as a missing value.
    has_amount: bool,
}

impl NumberReader<'_> {
    /// The row's numbers, unless this or an earlier row has a fault.
    fn read(&mut self, row: &Row, line: usize) -> Option<&[Reading]> {
        self.numbers.clear();
        for (index, column) in self.body.numbers.iter().enumerate() {
            let cell = row.cell(column.place);
            let number = if self.format.is_given_mark(cell) {
                Err(NotDecimal::Syntax)
            } else {
                read_number(cell, self.mark, self.format.round)
            };
            match number {
                Ok(number) => self.numbers.push(number),
                Err(_) if self.format.missing_is_zero && self.format.is_missing(cell) => {
                    self.numbers.push(Reading::default())
                }
                Err(fault) => self.record(line, index, cell, fault),
            }
        }
        self.faults.is_none().then_some(&self.numbers)
    }

    fn record(&mut self, line: usize, index: usize, cell: &str, fault: NotDecimal) {
        let is_missing = self.format.is_missing(cell);
        let has_other_mark =
            !is_missing && fault == NotDecimal::Syntax && Decimal::looks_like(cell);
        let faults = self.faults.get_or_insert_with(|| {
            let Heading { place, name, .. } = &self.body.numbers[index];
            let mark = if self.mark == Mark::Point { "point" } else { "comma" };
            let reason =
                self.mark_line.map_or_else(String::new, |line| format!(", as on line {line}"));
            let cause = match excerpt(cell) {
                "" => error!(Invalid, "the cell is empty"),
                cell if is_missing => error!(Invalid, "{cell:?} marks a missing value"),
                cell if has_other_mark => {
                    error!(Invalid, "{cell:?} {fault} if the decimal mark is a {mark}{reason}")
                }
                cell => error!(Invalid, "{cell:?} {fault}"),
            };
            Faults {
                first: cause.about(format_args!("line {line}, column {} ({name})", place + 1)),
                words: BTreeSet::new(),
                columns: BTreeSet::new(),
                wordy_columns: BTreeSet::new(),
                has_other_mark: false,
                has_amount: false,
            }
        });
        faults.columns.insert(index);
        if !is_missing {
            faults.wordy_columns.insert(index);
            faults.has_other_mark |= has_other_mark;
            faults.has_amount |= cell.contains(char::is_numeric) && !cell.starts_with('#');
            if faults.words.len() <= MAX_MARKS {
                faults.words.insert(cell.to_owned());
            }
        }
    }
}

impl Faults {
    fn refusal(self, format: &Format, body: &Body, mark: Mark) -> Refusal {
        let mut refusal = Refusal::from(self.first);
        // A mark that the file itself has shown is in use too, so the other one would not do.
        if self.has_other_mark && format.mark.is_some() {
            let (other, name) =
                if mark == Mark::Point { (Mark::Comma, "comma") } else { (Mark::Point, "point") };
            refusal = refusal.offer([Flag::Decimal(other)], format!("if the mark is a {name}"));
        }
        if !self.has_amount
            && self.words.len() <= MAX_MARKS
            && self.words.iter().all(|word| can_be_typed(word))
        {
            let zero = (!format.missing_is_zero).then_some(Flag::MissingZero);
            let flags = self.words.into_iter().map(Flag::MissingMark).chain(zero);
            refusal = refusal.offer(flags, "to read such cells as 0");
        }
        let handles = |columns: BTreeSet<usize>| {
            columns.into_iter().map(|index| body.numbers[index].handle.clone())
        };
        let most = if body.is_table { MAX_NAMED.min(body.numbers.len() - 1) } else { 0 };
        if (1..=most).contains(&self.wordy_columns.len()) {
            refusal = refusal.offer(
                handles(self.wordy_columns).map(Flag::Label),
                "to make such columns public labels",
            );
        }
        if self.columns.len() <= most {
            refusal =
                refusal.offer(handles(self.columns).map(Flag::Skip), "to leave out such columns");
        }
        refusal
    }
}
