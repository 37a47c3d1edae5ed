//! Reads JSON Lines: an object on each line, which has its key in some member.

use std::collections::BTreeSet;

use super::{
    intake::Intake,
    lines::Lines,
    members::{Key, OnName, keys_at, members_of},
    ranges::UnnamedEnds,
};
use crate::{
    Result,
    error::{Context, Setting, ensure, error},
    keyed::pages::rows::{KeyNames, RowFormat, pack_json},
    manifest::names::Names,
    table::{
        format::Format,
        remedy::{Attempt, Refusal},
        text::{Text, check_line},
    },
};

/// A line is stored once for each of its keys, and all those copies may take this much.
const MAX_COPIES_BYTES: usize = 1 << 30;

/// Past this many names at the top of the objects, or with a longer one, they are data and not columns.
const MAX_MEMBERS: usize = 256;
const MAX_MEMBER_BYTES: usize = 256;

pub(super) fn read(
    text: &mut Text,
    names: KeyNames,
    ends: Option<UnnamedEnds>,
    intake: &mut Intake,
) -> Attempt<RowFormat> {
    let format = intake.format;
    if format.header_line.is_some() && !format.inherited.header_line {
        return Err(error!(
            Invalid,
            ["JSON Lines have no header: leave out ", Setting::HeaderLine]
        )
        .into());
    }
    intake.members = format.occasion.wants_members.then(BTreeSet::new);
    let skips = Skips::new(format, names)?;
    let mut objects = Objects { names, ends, skips, stored: Vec::new() };
    // The latest object, and the number of its line. It may go on after a carriage return.
    let (mut object, mut number) = (String::new(), 0);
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
        objects.read(number, &object, intake)?;
        let is_comment = intake.format.comment(line.text.as_bytes()).is_some();
        intake.comments += usize::from(is_comment);
        number = line.number;
        if is_comment { "" } else { part }.clone_into(&mut object);
    }
    objects.read(number, &object, intake)?;
    objects.skips.check_all_matched()?;
    objects.ends.iter().try_for_each(UnnamedEnds::refuse)?;
    Ok(RowFormat::JsonLines { member: names.key.to_owned(), to_member: names.to.map(String::from) })
}

pub(super) fn refuse_array(refusal: Refusal) -> Refusal {
    refusal.advise("if this is a JSON array, `jq -c '.[]'` turns it into JSON Lines")
}

struct Objects<'a> {
    names: KeyNames<'a>,
    ends: Option<UnnamedEnds>,
    skips: Skips<'a>,
    stored: Vec<u8>,
}

impl Objects<'_> {
    fn read(&mut self, number: usize, line: &str, intake: &mut Intake) -> Attempt<()> {
        if line.is_empty() {
            return Ok(());
        }
        let shortened = self.skips.remove_from(line);
        let line = shortened.as_deref().unwrap_or(line);
        let found = keys_of(line, self.names, &mut |name| add_member(&mut intake.members, name));
        let (keys, last) = match found.about(format_args!("line {number}")) {
            Ok(found) => found,
            Err(cause) => return intake.reject(Refusal::from(cause).offer_comment(line)),
        };
        intake.found.has_shared_rows |= keys.iter().any(|key| key.is_from_array);
        if let (Some(ends), [key]) =
            (self.ends.as_mut().filter(|ends| ends.wants_more()), &keys[..])
        {
            let beside = beside_key(line, self.names.key);
            ends.add(&key.text, beside.iter().map(|(path, value)| (&**path, *value)));
        }
        let last = last.as_ref().map(|last| &*last.text);
        let mut distinct = Vec::with_capacity(keys.len());
        for Key { text, written, .. } in &keys {
            distinct.extend(intake.stored_key(number, text, last)?.map(|key| (key, *written)));
        }
        distinct.sort_by(|a, b| a.0.cmp(&b.0));
        distinct.dedup_by(|a, b| a.0 == b.0);
        for (key, written) in distinct {
            // `written` is a slice of the line, so the two addresses give its offset.
            let start = written.as_ptr().addr() - line.as_ptr().addr();
            let is_normal = last.is_none() && intake.kind.are_normal(&key, written, None)?[0];
            pack_json(line, is_normal.then(|| start..start + written.len()), &mut self.stored);
            intake.put(&key, Some(&self.stored))?;
        }
        Ok(())
    }
}

/// Adds a name to the members that are known, or gives up on them if they cannot be columns.
fn add_member(members: &mut Option<BTreeSet<String>>, name: &str) {
    match members {
        Some(known) if known.contains(name) => {}
        Some(known) if known.len() < MAX_MEMBERS && name.len() <= MAX_MEMBER_BYTES => {
            known.insert(name.to_owned());
        }
        _ => *members = None,
    }
}

/// The path and the text of each member in the object that has the key.
fn beside_key<'a>(line: &'a str, path: &str) -> Vec<(String, &'a str)> {
    let (mut members, mut prefix) = (members_of(line).unwrap_or_default(), "");
    while let Some((name, inner)) = members.iter().find(|(name, _)| {
        path[prefix.len()..].strip_prefix(&**name).is_some_and(|rest| rest.starts_with('.'))
    }) {
        prefix = &path[..prefix.len() + name.len() + 1];
        members = members_of(inner).unwrap_or_default();
    }
    members
        .into_iter()
        .map(|(name, value)| (format!("{prefix}{name}"), value.trim_matches('"')))
        .collect()
}

/// The members to leave out, each with whether some line must still have it.
struct Skips<'a>(Vec<(&'a str, bool)>);

impl<'a> Skips<'a> {
    fn new(format: &'a Format, keys: KeyNames) -> Result<Self> {
        let inherited = &format.inherited.skipped;
        let all =
            format.skipped.iter().chain(inherited).map(|name| (&**name, !inherited.contains(name)));
        let skips: Vec<_> = all.collect();
        let leads_to = |path: &str, name| {
            path.strip_prefix(name)
                .is_some_and(|rest: &str| rest.is_empty() || rest.starts_with('.'))
        };
        let has_key = |&(name, _): &(&'a str, _)| {
            leads_to(keys.key, name) || keys.to.is_some_and(|to| leads_to(to, name))
        };
        ensure!(!skips.iter().any(has_key), Invalid, "the key's member cannot be skipped");
        Ok(Self(skips))
    }

    /// The line without those members, if it has any. They match as the names of columns do.
    fn remove_from(&mut self, line: &str) -> Option<String> {
        let members = if self.0.is_empty() { return None } else { members_of(line)? };
        let names = Names::new(members.iter().map(|(name, _)| &**name).collect());
        let mut removed = Vec::new();
        for (name, is_awaited) in &mut self.0 {
            let found = names.get(name).map(|index| &members[index].0);
            *is_awaited &= found.is_none();
            removed.extend(found);
        }
        let kept = members.iter().filter(|(name, _)| !removed.contains(&name));
        let kept =
            kept.map(|(name, value)| format!("{}:{value}", serde_json::Value::from(&**name)));
        (!removed.is_empty()).then(|| format!("{{{}}}", kept.collect::<Vec<_>>().join(",")))
    }

    /// A name that matches nothing is mistyped, and so has left out nothing.
    fn check_all_matched(&self) -> Result<()> {
        let Some((name, _)) = self.0.iter().find(|(_, is_awaited)| *is_awaited) else {
            return Ok(());
        };
        Err(error!(Invalid, [Setting::Skip, format!(": no row has a member {name:?} at its top")]))
    }
}

/// A line's keys; or the first of its range, and the last.
fn keys_of<'a>(
    line: &'a str,
    names: KeyNames,
    at_top: OnName,
) -> Result<(Vec<Key<'a>>, Option<Key<'a>>)> {
    let keys = keys_at(line, names.key, at_top)?;
    ensure!(
        keys.len().saturating_mul(line.len()) <= MAX_COPIES_BYTES,
        Limit,
        "it would be stored under {} keys, past the limit of 1 GiB for all those copies",
        keys.len()
    );
    let Some(to) = names.to else { return Ok((keys, None)) };
    let mut lasts = keys_at(line, to, &mut |_| ())?;
    ensure!(
        (keys.len(), lasts.len()) == (1, 1),
        Invalid,
        "it has several firsts or lasts for its range"
    );
    Ok((keys, lasts.pop()))
}
