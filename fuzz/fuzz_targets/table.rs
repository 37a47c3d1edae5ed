//! A table in any style is refused or read exactly, and whatever is read survives being saved.

#![no_main]

use arbitrary::Arbitrary;
use vsum::unstable::fuzzing::{guess_table, read_plain_table};

#[derive(Debug, Arbitrary)]
enum Input<'a> {
    Raw(&'a [u8]),
    Styled(Style, Vec<[(i32, u8); 2]>),
}

#[derive(Debug, Default, Clone, Copy, Arbitrary)]
struct Style {
    delimiter: u8,
    line_end: u8,
    comma: bool,
    grouped: bool,
    quoted: bool,
    spaced: bool,
    titled: bool,
    wide: bool,
}

impl Style {
    fn number(self, units: i32, places: usize) -> String {
        let digits = format!("{:01$}", units.unsigned_abs(), places + 1);
        let (whole, fraction) = digits.split_at(digits.len() - places);
        let (point, separator) = if self.comma { (",", ".") } else { (".", ",") };
        let groups: Vec<_> =
            whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
        let whole = groups.join(if self.grouped { separator } else { "" });
        let fraction = fraction.trim_end_matches('0');
        format!(
            "{}{whole}{}{fraction}",
            if units < 0 { "-" } else { "" },
            if fraction.is_empty() { "" } else { point }
        )
    }

    fn save(self, rows: &[[(i32, u8); 2]]) -> Vec<u8> {
        let delimiter = [",", ";", "\t"][usize::from(self.delimiter) % 3];
        let line_end = ["\n", "\r\n", "\r"][usize::from(self.line_end) % 3];
        let line = |cells: [String; 3]| {
            let cells = cells.map(|cell| {
                if self.quoted || cell.contains(delimiter) { format!("\"{cell}\"") } else { cell }
            });
            cells.map(|cell| if self.spaced { format!(" {cell} ") } else { cell }).join(delimiter)
                + line_end
        };
        let mut text =
            if self.titled { format!("A title{line_end}{line_end}") } else { String::new() };
        text += &line(["día", "a", "b"].map(String::from));
        for (index, row) in rows.iter().enumerate() {
            let [a, b] = row.map(|(units, places)| self.number(units, usize::from(places % 6)));
            text += &line([format!("r{index}"), a, b]);
        }
        if self.wide {
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
        } else {
            text.into_bytes()
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: Input| match input {
    Input::Styled(style, rows) => match guess_table(&style.save(&rows)) {
        // Between commas a point is always a decimal point, so that one style cannot be told.
        Ok(table) => assert!(
            table.as_bytes() == Style::default().save(&rows)
                || (style.comma && style.grouped && style.delimiter % 3 == 0)
        ),
        Err(cause) =>
            assert!(rows.is_empty() || cause.to_string().contains("--decimal"), "{cause}"),
    },
    Input::Raw(bytes) => {
        // Escaping a formula may make two names one, and labels named by a flag are not found again.
        if let Ok((table, again)) =
            guess_table(bytes).and_then(|table| Ok((read_plain_table(&table)?, table)))
        {
            assert_eq!(again, table);
        }
    }
});
