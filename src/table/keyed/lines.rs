//! Splits text into lines, whichever way they end.

use std::io::BufRead;

use crate::{Result, table::text::check_line};

/// Calls `visit` with the number and the bytes of each line that is not empty.
pub(super) fn each(
    mut text: impl BufRead,
    mut visit: impl FnMut(usize, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut visit = |number, line: &[u8]| {
        // Files that were joined with `cat` keep their byte-order marks.
        match line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line) {
            [] => Ok(()),
            line => visit(number, line),
        }
    };
    let mut line = Vec::new();
    let mut number = 1;
    let mut last_end = None;
    loop {
        let bytes = text.fill_buf()?;
        let length = memchr::memchr2(b'\r', b'\n', bytes).unwrap_or(bytes.len());
        let end = bytes.get(length).copied();
        check_line(number, line.len() + length)?;
        line.extend_from_slice(&bytes[..length]);
        if bytes.is_empty() {
            // DOS marked the end of a file with Ctrl-Z.
            return if line == [0x1a] { Ok(()) } else { visit(number, &line) };
        }
        text.consume(length + usize::from(end.is_some()));
        if end.is_some() {
            visit(number, &line)?;
            let completes_pair = line.is_empty() && (last_end, end) == (Some(b'\r'), Some(b'\n'));
            number += usize::from(!completes_pair);
            last_end = end;
            line.clear();
        }
    }
}
