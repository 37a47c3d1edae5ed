//! Sessions against simulated nodes, on a simulated clock.

mod confirming;
mod faults;
mod limits;
mod mistakes;
mod network;
mod versions;

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use self::network::Held;
use crate::{Changes, Code, Entries, Fetched, Field, Files, Keyed, Store, client::Privacy};

const SECOND: Duration = Duration::from_secs(1);

/// A list on a (6,2) code, and two updates. The key `v2` is new in the second, and `v3` in the third.
static VERSIONS: LazyLock<[Arc<Held>; 3]> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let keys = (0..3000).map(|key| format!("key-{key}"));
    let first = Store::encode(Keyed::set(keys), folder.path().join("1"), &code(6, 2)).unwrap();
    let second = first.update(Changes::new().put("v2", ""), folder.path().join("2")).unwrap();
    let third = second.update(Changes::new().put("v3", ""), folder.path().join("3")).unwrap();
    [first, second, third].map(|store| Held::of(&store))
});

fn code(nodes: usize, need: usize) -> Code {
    Code::reed_solomon(Field::GF256, nodes, need).unwrap()
}

fn list(keys: &[&str], nodes: usize, need: usize) -> Arc<Held> {
    let folder = tempfile::tempdir().unwrap();
    Held::of(&Store::encode(Keyed::set(keys), folder.path(), &code(nodes, need)).unwrap())
}

/// A store of 4-byte records, each of which holds its own number.
fn records(count: u32, nodes: usize, need: usize) -> Arc<Held> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data");
    std::fs::write(&path, (0..count).flat_map(u32::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let files = Files::new([path]).records(4);
    Held::of(&Store::encode(files, folder.path().join("store"), &code(nodes, need)).unwrap())
}

fn allowing(lying: usize, silent: usize) -> Privacy {
    Privacy { lying, silent, ..Privacy::default() }
}

/// For each key, whether it was found.
fn found(fetched: &Fetched<Entries>) -> Vec<bool> {
    fetched.result.iter().map(|entry| !entry.rows.is_empty()).collect()
}

fn notes<T>(fetched: &Fetched<T>) -> String {
    fetched.notes().map(|note| format!("{note}\n")).collect()
}
