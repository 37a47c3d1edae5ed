//! Splits text into lines, whichever way they end.

use std::io::BufRead;

use crate::{
    Result,
    error::error,
    table::{
        remedy::{Attempt, Format},
        text::{check_line, read_line},
    },
};

/// A line that is not empty, without its end.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
    /// Whether only carriage returns part it from the line before.
    pub follows_bare_return: bool,
}

pub(super) fn each(
    mut text: impl BufRead,
    mut visit: impl FnMut(Line) -> Attempt<()>,
) -> Attempt<()> {
    let mut bytes = Vec::new();
    let (mut number, mut last_end, mut follows_bare_return) = (1, None, false);
    loop {
        let end = read_line(&mut text, &mut bytes)?;
        check_line(number, bytes.len())?;
        let line =
            str::from_utf8(&bytes).map_err(|_| error!(Invalid, "line {number} is not text"))?;
        // Files that were joined with `cat` keep their byte-order marks.
        let line = line.strip_prefix('\u{feff}').unwrap_or(line);
        // DOS marked the end of a file with Ctrl-Z.
        if !line.is_empty() && (line, end) != ("\x1a", None) {
            visit(Line { number, text: line, follows_bare_return })?;
            follows_bare_return = true;
        }
        let Some(end) = end else { return Ok(()) };
        follows_bare_return &= end == b'\r';
        let completes_pair = bytes.is_empty() && (last_end, end) == (Some(b'\r'), b'\n');
        number += usize::from(!completes_pair);
        last_end = Some(end);
    }
}

/// The first two bytes that are not white space or in a comment.
pub(super) fn first_characters(mut text: impl BufRead, format: &Format) -> Result<Vec<u8>> {
    let (mut start, mut line) = (Vec::new(), Vec::new());
    while start.len() < 2 {
        let end = read_line(&mut text, &mut line)?;
        if format.comment(&line).is_none() {
            start.extend(
                line.iter().filter(|byte| !byte.is_ascii_whitespace()).take(2 - start.len()),
            );
        }
        if end.is_none() {
            break;
        }
    }
    Ok(start)
}
