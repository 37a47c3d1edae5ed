//! Reads JSON Lines: an object on each line, which has its key in some member.

use super::{
    intake::Intake,
    lines::Lines,
    members::{Key, keys_at},
};
use crate::{
    Result,
    error::{Context, Setting, ensure, error},
    pages::rows::{KeyNames, RowFormat, pack_json},
    table::{
        remedy::{Attempt, Refusal},
        text::{Text, check_line},
    },
};

/// A line is stored once for each of its keys, and all those copies may take this much.
const MAX_COPIES_BYTES: usize = 1 << 30;

pub(super) fn read(text: &mut Text, names: KeyNames, intake: &mut Intake) -> Attempt<RowFormat> {
    if !intake.format.skipped.is_empty() || intake.format.header_line.is_some() {
        let cause = error!(
            Invalid,
            [
                "JSON Lines are stored whole, so ",
                Setting::Skip,
                " and ",
                Setting::HeaderLine,
                " do not apply"
            ]
        );
        return Err(cause.into());
    }
    // The latest object, and the number of its line. It may go on after a carriage return.
    let (mut object, mut number) = (String::new(), 0);
    let mut stored = Vec::new();
    let mut lines = Lines::new(text.decoded()?);
    while let Some(line) = lines.next()? {
        let part = line.text.trim_ascii();
        // JSON has `}` and then `{` only between two objects. Anywhere else a bare CR is white space.
        let is_between = object.ends_with('}') && !part.starts_with([',', '}', ']']);
        if line.follows_bare_return && !is_between && !object.is_empty() {
            check_line(number, object.len() + part.len())?;
            object.extend([" ", part].into_iter().filter(|_| !part.is_empty()));
            continue;
        }
        read_object((number, &object), names, intake, &mut stored)?;
        let is_comment = intake.format.comment(line.text.as_bytes()).is_some();
        intake.comments += usize::from(is_comment);
        number = line.number;
        if is_comment { "" } else { part }.clone_into(&mut object);
    }
    read_object((number, &object), names, intake, &mut stored)?;
    Ok(RowFormat::JsonLines { member: names.key.to_owned(), to_member: names.to.map(String::from) })
}

pub(super) fn refuse_array(refusal: Refusal) -> Refusal {
    refusal.advise("if this is a JSON array, `jq -c '.[]'` turns it into JSON Lines")
}

fn read_object(
    (number, line): (usize, &str),
    names: KeyNames,
    intake: &mut Intake,
    stored: &mut Vec<u8>,
) -> Attempt<()> {
    if line.is_empty() {
        return Ok(());
    }
    let (keys, last) = match keys_of(line, names).about(format_args!("line {number}")) {
        Ok(found) => found,
        Err(cause) => return intake.reject(number, Refusal::from(cause).offer_comment(line)),
    };
    let last = last.as_ref().map(|last| &*last.text);
    let mut distinct = Vec::with_capacity(keys.len());
    for Key { text, written } in &keys {
        distinct.extend(intake.stored_key(number, text, last)?.map(|key| (key, *written)));
    }
    distinct.sort_by(|a, b| a.0.cmp(&b.0));
    distinct.dedup_by(|a, b| a.0 == b.0);
    for (key, written) in distinct {
        // `written` is a slice of the line, so the two addresses give its offset.
        let start = written.as_ptr().addr() - line.as_ptr().addr();
        let is_normal = last.is_none() && intake.kind.are_normal(&key, written, None)?[0];
        pack_json(line, is_normal.then(|| start..start + written.len()), stored);
        intake.put(&key, Some(stored))?;
    }
    Ok(())
}

/// A line's keys; or the first of its range, and the last.
fn keys_of<'a>(line: &'a str, names: KeyNames) -> Result<(Vec<Key<'a>>, Option<Key<'a>>)> {
    let keys = keys_at(line, names.key)?;
    ensure!(
        keys.len().saturating_mul(line.len()) <= MAX_COPIES_BYTES,
        Limit,
        "it would be stored under {} keys, past the limit of 1 GiB for all those copies",
        keys.len()
    );
    let Some(to) = names.to else { return Ok((keys, None)) };
    let mut lasts = keys_at(line, to)?;
    ensure!(
        (keys.len(), lasts.len()) == (1, 1),
        Invalid,
        "it has several firsts or lasts for its range"
    );
    Ok((keys, lasts.pop()))
}
