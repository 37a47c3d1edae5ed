//! Refuses a dump that looks like a mistake. Once signed, it would make every key "absent, all proven".

use std::collections::BTreeSet;

use super::recipe::Recipe;
use crate::{
    Engine, Manifest, Result, StoreKind,
    error::{Hint, Message, Setting, Value, ensure, error, message},
    keyed::{kind::breadth::Breadth, pages::rows::RowFormat},
    manifest::{contents::Table, names::excerpt},
    store::keyed::{
        layers::{Proposal, Stack, Tally},
        quoted_key,
    },
};

type Counter = fn(&Manifest) -> usize;

fn way_out() -> Message {
    message![", so nothing was published: if that is meant, give ", Setting::Force.on()]
}

/// `before` is the list as it is, unless this is its first release.
pub(super) fn check_keys(
    before: Option<Stack>,
    proposal: &Proposal,
    engine: &Engine,
) -> Result<()> {
    let Proposal { tally, added, dump } = proposal;
    ensure!(tally.keys > 0 || dump.is_none(), Invalid, ["the dump is empty", way_out()]);
    let Some(before) = before else { return Ok(()) };
    dump.iter().try_for_each(|(rows, _)| check_rows(&before.pages().rows, rows))?;
    check_deleted(before.keys(), tally)?;
    // The old entries are read only for an entry that could be far wider than they are.
    if added.far_beyond(&Breadth::default()).is_some()
        && let Some(key) = added.far_beyond(&before.breadth(engine)?)
    {
        let entry = quoted_key(before.pages().key_kind, key);
        let cause = format!(
            "the entry {entry} is far wider than any before, as if its line were cut short"
        );
        return Err(error!(Invalid, [cause, way_out()]));
    }
    Ok(())
}

fn check_rows(before: &RowFormat, after: &RowFormat) -> Result<()> {
    let [old, new] = [before, after].map(RowFormat::columns);
    check_columns("column", [old.iter().collect(), new.iter().collect()])?;
    ensure!(before == after, Invalid, ["the rows have another key or form than before", way_out()]);
    Ok(())
}

/// Refuses a table whose columns are not those of the last release. They may be in any order.
pub(super) fn check_table(before: &Table, after: &Table) -> Result<()> {
    let both = [before, after];
    check_columns(
        "label",
        both.map(|own| own.label.iter().flat_map(|labels| labels.names()).collect()),
    )?;
    check_columns("column", both.map(|own| own.columns.iter().map(|column| &column.name).collect()))
}

/// JSON Lines may lack any member, so only a new one counts.
pub(super) fn check_members([old, new]: [Option<&BTreeSet<String>>; 2]) -> Result<()> {
    let Some(old) = old else { return Ok(()) };
    let new = new.ok_or_else(|| error!(Invalid, ["the dump has other members", way_out()]))?;
    check_columns("member", [old.iter().collect(), old.union(new).collect()])
}

/// A new column may be one that was meant to be left out, and clients may rely on any old one.
fn check_columns(noun: &str, [old, new]: [BTreeSet<&String>; 2]) -> Result<()> {
    let cause = match (new.difference(&old).next(), old.difference(&new).next()) {
        (Some(name), _) => format!("the dump has a new {noun}, {:?}", excerpt(name)),
        (None, Some(name)) => format!("the dump lacks the {noun} {:?}", excerpt(name)),
        (None, None) => return Ok(()),
    };
    Err(error!(Invalid, [cause, way_out()]))
}

/// Refuses a dump that has lost the line end that the last one had at its end.
pub(super) fn check_end([had_line_end, has_line_end]: [bool; 2]) -> Result<()> {
    ensure!(
        has_line_end || !had_line_end,
        Invalid,
        ["the dump stops in the middle of a line, as if it were cut short", way_out()]
    );
    Ok(())
}

fn check_deleted(before: u64, Tally { deleted, .. }: &Tally) -> Result<()> {
    ensure!(
        *deleted <= before / 2,
        Invalid,
        [
            format!("this drops {deleted} of the list's {before} keys, which is over half"),
            way_out()
        ]
    );
    Ok(())
}

/// The same for a store without keys. Its names may all be new, so only their number counts.
pub(super) fn check_items(before: Option<&Manifest>, after: &Manifest) -> Result<()> {
    ensure!(after.items().any(|item| item.bytes > 0), Invalid, ["the dump is empty", way_out()]);
    let rows: Counter = |table| {
        let column = table.items().next();
        column.map_or(0, |column| column.bytes / table.shape().field().symbol_bytes())
    };
    let items: Counter = |store| store.items().len();
    let counts: &[(&str, Counter)] = match after.kind() {
        StoreKind::Table => &[("columns", items), ("rows", rows)],
        StoreKind::Records => &[("records", items)],
        _ => &[("files", items)],
    };
    for (things, count) in counts {
        let (old, new) = (before.map_or(0, count), count(after));
        ensure!(
            2 * new >= old,
            Invalid,
            [
                format!("the dump has {new} {things} in place of {old}, which drops over half"),
                way_out()
            ]
        );
    }
    Ok(())
}

/// Refuses a change that the list's clients or nodes could not follow. Each pair is the old and the new.
pub(super) fn check_same_list(
    [old, new]: [&Recipe; 2],
    [nodes, new_nodes]: [usize; 2],
) -> Result<()> {
    let (held, holds) = (old.holds(), new.holds());
    ensure!(
        held == holds,
        Invalid,
        [format!("the list holds {held}, and the dump would make it {holds}"), way_out()]
    );
    if let (Recipe::Keyed { key: Some(key), .. }, Recipe::Keyed { key: None, .. }) = (old, new) {
        let lacking = Hint::Set(Setting::Key, Value::Text(key.clone()));
        return Err(error!(
            Invalid,
            ["the list has rows, and this dump lacks ", lacking, way_out()]
        ));
    }
    ensure!(
        nodes == new_nodes,
        Invalid,
        [
            format!("the list is on {nodes} nodes, and every profile would need {new_nodes}"),
            way_out()
        ]
    );
    Ok(())
}

/// Refuses a dump that shows what the last one left out. `new` has its recipe as given, and with columns by name.
pub(super) fn check_left_out(old: &Recipe, new: [&Recipe; 2]) -> Result<()> {
    let (setting, left_out) = old.left_out();
    let is_shown = |name: &&String| !new.iter().any(|new| new.left_out().1.contains(name));
    let Some(name) = left_out.iter().find(is_shown) else { return Ok(()) };
    let cause = format!(" {name:?}, and a release that shows it cannot be taken back");
    Err(error!(Invalid, ["unlike the last dump, this one lacks ", setting, cause, way_out()]))
}
