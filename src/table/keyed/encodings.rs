//! Refuses a file that is in several encodings. Any one reading of it would change some keys, which would
//! then seem absent.

use std::io::{BufRead, BufReader, Read, SeekFrom};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use memchr::memchr_iter;

use crate::{
    ErrorKind, Result,
    error::{Level, Note, Setting, error, message},
    table::{
        format::Format,
        packed::expect_text,
        remedy::{Attempt, Flag, Refusal},
        text::{Bytes, Text},
    },
};

const MIXED: &str = "it has mixed encodings";

/// The file's text, with a note if its encoding is a guess.
pub(super) fn open<'a>(
    file: &'a mut dyn Bytes,
    format: &'a Format,
    notes: &mut Vec<Note>,
) -> Attempt<Text<'a>> {
    let detected = Text::detect_encoding(file, format);
    let is_unreadable =
        detected.as_ref().is_err_and(|refusal| refusal.kind() != ErrorKind::Invalid);
    if format.encoding.is_none() && !is_unreadable && mixes_utf_16_with_bytes(file)? {
        let cause = error!(
            Invalid,
            [
                format!(
                    "{MIXED}: some lines are UTF-16 and some are not, as when PowerShell's >> adds to a file. \
                     Convert it to one encoding, or if it is in one, name that with "
                ),
                Setting::Encoding
            ]
        );
        return Err(cause.into());
    }
    let mut text = Text::with_encoding(file, format, detected?);
    if format.encoding.is_none() && text.encoding() == WINDOWS_1252 {
        if text.has_utf8()? {
            let cause = error!(
                Invalid,
                "{MIXED}: some of the file is UTF-8, and some is not. Convert it to one encoding"
            );
            return Err(Refusal::from(cause)
                .offer([Flag::Encoding(WINDOWS_1252)], "if that is its code page"));
        }
        let guess = "its encoding was taken to be Windows-1252: name any other with ";
        notes.push(Note::new(Level::Note, message![guess, Setting::Encoding]));
    }
    Ok(text)
}

/// Whether a file starts or ends with a line in bytes, and has UTF-16 too. It looks only at what has been
/// read already, since a pipe may be endless.
fn mixes_utf_16_with_bytes(file: &mut dyn Bytes) -> Result<bool> {
    let length = file.stream_position()?;
    let mut read = |start: u64, count: u64| -> Result<_> {
        let mut bytes = Vec::new();
        file.seek(SeekFrom::Start(start))?;
        file.take(count.min(length - start)).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    let (head, tail) = (read(0, 4096)?, read(length.saturating_sub(8), 8)?);
    if expect_text(&head).is_err() {
        return Ok(false);
    }
    let mark = Encoding::for_bom(&head).map(|found| found.0);
    // In UTF-16, a zero stands just before or just after every line feed.
    let before_zero = head.split(|&byte| byte == 0).next().unwrap_or_default();
    let first_line = before_zero.split_last().map_or(&[][..], |(_, earlier)| earlier);
    let starts_in_bytes = mark == Some(UTF_8)
        || (mark.is_none()
            && (before_zero.len() == head.len() || first_line.contains(&b'\n'))
            && before_zero.len() >= 3);
    let ends_in_bytes = matches!(tail[..], [.., a, b, c, b'\n']
        if [a, b, c].iter().all(|byte| byte.is_ascii_graphic() || matches!(byte, b' ' | b'\r')));
    let is_marked_utf_16 = mark == Some(UTF_16LE) || mark == Some(UTF_16BE);
    file.rewind()?;
    Ok((starts_in_bytes || ends_in_bytes)
        && (is_marked_utf_16 || has_alternating_zeros(file.take(length))?))
}

/// Whether two zeros have one other byte between them, as they do around an ASCII letter in UTF-16.
fn has_alternating_zeros(bytes: impl Read) -> Result<bool> {
    let mut reader = BufReader::with_capacity(64 << 10, bytes);
    let (mut offset, mut latest_zero) = (0, None);
    loop {
        let piece = reader.fill_buf()?;
        let mut zeros = memchr_iter(0, piece).map(|place| offset + place);
        if zeros.any(|zero| latest_zero.replace(zero).is_some_and(|latest| zero - latest == 2)) {
            return Ok(true);
        }
        let count = piece.len();
        if count == 0 {
            return Ok(false);
        }
        offset += count;
        reader.consume(count);
    }
}
