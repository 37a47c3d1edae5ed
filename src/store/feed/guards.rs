//! Refuses a dump that looks like a mistake. Once signed, it would make every key "absent, all proven".

use super::recipe::Recipe;
use crate::{
    Manifest, Result, StoreKind,
    error::{Message, Setting, ensure, error, message},
    store::keyed::layers::Tally,
};

type Counter = fn(&Manifest) -> usize;

fn way_out() -> Message {
    message![", so nothing was published: if that is meant, give ", Setting::Force.on()]
}

/// `before` is how many keys the list has.
pub(super) fn check_keys(before: u64, tally: &Tally) -> Result<()> {
    ensure!(tally.keys > 0, Invalid, ["the dump is empty", way_out()]);
    check_deleted(before, tally)
}

pub(super) fn check_deleted(before: u64, Tally { deleted, .. }: &Tally) -> Result<()> {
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

/// Refuses a change that the list's clients or nodes could not follow, or that shows what was left out.
/// Each pair is the old and the new.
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
    let (setting, left_out) = old.left_out();
    if let Some(name) = left_out.iter().find(|name| !new.left_out().1.contains(name)) {
        let cause = format!(" {name:?}, and a release that shows it cannot be taken back");
        return Err(error!(
            Invalid,
            ["unlike the last dump, this one lacks ", setting, cause, way_out()]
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
