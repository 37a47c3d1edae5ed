//! Splits text into lines, whichever way they end.

use std::io::BufRead;

use crate::{
    Result,
    error::error,
    table::{
        format::Format,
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

pub(super) struct Lines<R> {
    text: R,
    bytes: Vec<u8>,
    /// The number of the next line, and the end of the one before it.
    number: usize,
    last_end: Option<u8>,
}

impl<R: BufRead> Lines<R> {
    pub fn new(text: R) -> Self {
        Self { text, bytes: Vec::new(), number: 1, last_end: None }
    }

    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        // Files that were joined with `cat` keep their byte-order marks.
        const MARK: &[u8] = "\u{feff}".as_bytes();
        let mut follows_bare_return = true;
        let number = loop {
            follows_bare_return &= self.last_end == Some(b'\r');
            let (number, end) = (self.number, read_line(&mut self.text, &mut self.bytes)?);
            check_line(number, self.bytes.len())?;
            let completes_pair =
                self.bytes.is_empty() && (self.last_end, end) == (Some(b'\r'), Some(b'\n'));
            (self.number, self.last_end) = (number + usize::from(!completes_pair), end);
            match (self.bytes.strip_prefix(MARK).unwrap_or(&self.bytes), end) {
                // DOS marked the end of a file with Ctrl-Z.
                ([] | [0x1a], None) => return Ok(None),
                ([], Some(_)) => {}
                _ => break number,
            }
        };
        let text = str::from_utf8(self.bytes.strip_prefix(MARK).unwrap_or(&self.bytes));
        let text = text.map_err(|_| error!(Invalid, "line {number} is not text"))?;
        Ok(Some(Line { number, text, follows_bare_return }))
    }

    /// Reads just far enough to tell what form a file of rows has.
    pub fn beginning(mut self, format: &Format) -> Result<Beginning> {
        let mut found = Beginning::default();
        while found.characters.len() < 2
            && let Some(Line { number, text, .. }) = self.next()?
        {
            if format.comment(text.as_bytes()).is_some() {
                found.last_comment = Some((number, text.to_owned()));
            } else {
                let visible = text.chars().filter(|character| !character.is_ascii_whitespace());
                found.characters.extend(visible.take(2));
            }
        }
        Ok(found)
    }
}

#[derive(Default)]
pub(super) struct Beginning {
    /// The first two or three characters that are not white space or in a comment.
    pub characters: String,
    /// The last comment before them, after the number of its line.
    pub last_comment: Option<(usize, String)>,
}
