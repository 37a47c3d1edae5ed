//! Works out what spaces and quotes mean in a keyed CSV file, whose cells must come back unchanged.

use super::intake::Intake;
use crate::{
    manifest::names::trim,
    table::{
        remedy::Attempt,
        rows::{Exactness, Quotes},
        sniff::Head,
        text::Text,
    },
};

impl Head {
    /// How to read the cells so that none is changed, with a note on anything unusual.
    pub(super) fn exactness(
        &self,
        text: &mut Text,
        has_header: bool,
        intake: &mut Intake,
    ) -> Attempt<Exactness> {
        // Spaces around cells are padding if the header has them too. Otherwise a key may need them.
        let has_padded_header =
            has_header && self.has_cell(text, 0, |cell, _| trim(cell) != cell)?;
        // So are spaces before quotes, as in `"a", "b"`, since a cell that is not in quotes can have none.
        // Quotes that are still there when the padding is left out belong to the cell.
        let is_quoted_after_space = |cell: &str, unpadded: &str| {
            cell.starts_with(' ') && trim(cell).starts_with('"') && trim(cell) != unpadded
        };
        let has_padded_quotes = self.has_cell(text, has_header.into(), is_quoted_after_space)?;
        let keeps_spaces = !has_padded_header && !has_padded_quotes;
        if !keeps_spaces {
            intake.note("its columns are padded, so spaces around cells were left out");
        }
        let strict = Exactness { keeps_spaces, quotes: Quotes::Strict };
        if self.delimiter.byte != b'\t' {
            return Ok(strict);
        }
        // Many programs that write tabs give a quote no meaning. That is the only reading left if the other fails.
        let mut rows = text.rows_with(self.delimiter, strict)?;
        loop {
            match rows.next() {
                Ok(Some(_)) => {}
                Ok(None) => return Ok(strict),
                Err(_) => break,
            }
        }
        intake.note("its quotes do not enclose cells, so they were kept as text");
        Ok(Exactness { quotes: Quotes::Plain, ..strict })
    }

    /// Whether the row with this index in the sample has such a cell. `is_such` gets each cell as it is read
    /// with its spaces kept, and as it is read without them.
    fn has_cell(
        &self,
        text: &mut Text,
        index: usize,
        is_such: fn(&str, &str) -> bool,
    ) -> Attempt<bool> {
        let Some(wanted) = self.sample.get(index) else { return Ok(false) };
        let mut rows = text
            .rows_with(self.delimiter, Exactness { keeps_spaces: true, ..Exactness::default() })?;
        while let Some(row) = rows.next()? {
            if row.line >= wanted.line {
                return Ok(row
                    .untrimmed()
                    .iter()
                    .zip(wanted.cells())
                    .any(|(cell, unpadded)| is_such(cell, unpadded)));
            }
        }
        Ok(false)
    }
}
