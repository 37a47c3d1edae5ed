//! `vsum list`

use std::{io::Write, path::PathBuf};

use indicatif::HumanBytes;
use serde::{Serialize, Serializer};

use vsum::{Decimal, KeyedInfo, Labels, Manifest, StoreKind, keyed::KeyKind};

use super::{
    failure::Result,
    output::{note, print, print_json, printable},
};

/// List what a store holds
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum list store")]
pub(super) struct List {
    /// The store, or its manifest
    store: PathBuf,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Listing<'a> {
    store_id: String,
    checksum: String,
    kind: &'a str,
    nodes: usize,
    need: usize,
    field_order: u64,
    messages: usize,
    stripe_bytes: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    labels: Option<&'a [String]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    round: Option<u32>,
    #[serde(flatten)]
    keyed: Option<Keyed>,
    /// Written one by one, since there may be millions.
    #[serde(serialize_with = "write_items")]
    items: &'a Manifest,
}

#[derive(Serialize)]
struct Keyed {
    keys: u64,
    key_kind: KeyKind,
    key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<String>,
    columns: Vec<String>,
    entry_bytes: u64,
    pages: usize,
    page_bytes: usize,
    previous: Option<String>,
}

impl From<KeyedInfo> for Keyed {
    fn from(info: KeyedInfo) -> Self {
        let KeyedInfo { keys, key_name: key, columns, entry_bytes, pages, page_bytes, .. } = info;
        Self {
            keys,
            key_kind: info.key_kind,
            key,
            to: info.to_name,
            columns,
            entry_bytes,
            pages,
            page_bytes,
            previous: info.previous.map(hex::encode),
        }
    }
}

impl Keyed {
    fn percent_full(&self) -> f64 {
        100.0 * self.entry_bytes as f64 / (self.pages * self.page_bytes) as f64
    }

    /// The manifest does not have the keys, so this lists what it does say.
    fn write(&self, store_id: &str, out: &mut impl Write) -> std::io::Result<()> {
        writeln!(out, "keys\t{}", self.keys)?;
        if self.key_kind != KeyKind::Text {
            writeln!(out, "kind\t{}", self.key_kind)?;
        }
        let names = self
            .key
            .iter()
            .map(|key| ("key", key))
            .chain(self.to.iter().map(|to| ("to", to)))
            .chain(self.columns.iter().map(|column| ("column", column)));
        for (role, name) in names {
            writeln!(out, "{role}\t{}", printable(name))?;
        }
        writeln!(out, "store\t{store_id}")?;
        self.previous.iter().try_for_each(|previous| writeln!(out, "previous\t{previous}"))
    }
}

#[derive(Serialize)]
struct Item {
    name: String,
    bytes: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    decimal_places: Option<u32>,
}

fn write_items<S: Serializer>(manifest: &&Manifest, serializer: S) -> Result<S::Ok, S::Error> {
    let item = |item: vsum::Item| Item {
        name: item.name,
        bytes: item.bytes,
        decimal_places: item.decimal_places,
    };
    serializer.collect_seq(manifest.items().map(item))
}

fn kind(manifest: &Manifest) -> &'static str {
    match manifest.kind() {
        StoreKind::PackedFiles => "packed files",
        StoreKind::Records => "records",
        StoreKind::Table => "columns",
        StoreKind::Keyed => "keys",
        _ => "files",
    }
}

/// The most by which rounding changed any cell of a table.
pub(super) fn greatest_error(manifest: &Manifest) -> Decimal {
    let mut errors = manifest.items().map(|column| column.greatest_error);
    errors.find(|&error| error != Decimal::ZERO).unwrap_or_default()
}

/// A number with its noun, which loses its final s if there is only one.
pub(super) fn counted(count: u64, plural: &str) -> String {
    format!("{count} {}", plural.trim_end_matches(|last| count == 1 && last == 's'))
}

/// A one-line description of a store.
pub(super) fn summary(manifest: &Manifest) -> String {
    let shape = manifest.shape();
    let keyed = manifest.keyed_info().map(Keyed::from);
    let items = keyed.as_ref().map_or(manifest.items().len() as u64, |keyed| keyed.keys);
    let mut line = counted(items, kind(manifest));
    if let Some(column) = manifest.items().next().filter(|_| manifest.kind() == StoreKind::Table) {
        let rows = column.bytes / shape.field().symbol_bytes();
        line += &format!(" of {}", counted(rows as u64, "rows"));
    }
    if let Some(keyed) = keyed {
        if keyed.key_kind != KeyKind::Text {
            line += &format!(" of the kind {}", keyed.key_kind);
        }
        let (pages, size) =
            (counted(keyed.pages as u64, "pages"), HumanBytes(keyed.page_bytes as u64));
        line += &format!(" in {pages} of {size}, {:.0}% full,", keyed.percent_full());
    }
    if let Some(labels) = manifest.labels() {
        let names: Vec<_> = labels.names().iter().map(|name| format!("{name:?}")).collect();
        line += &format!(" labelled by {}", names.join(", "));
    }
    line += &format!(
        " over {}, on {} shards of {}, any {} of which suffice",
        shape.field(),
        manifest.code().nodes(),
        HumanBytes(shape.shard_bytes() as u64),
        manifest.code().need()
    );
    if let Some(places) = manifest.rounded_to() {
        line += &format!(
            "; rounded to {places} places, and the greatest error in a cell is {}",
            greatest_error(manifest)
        );
    }
    line
}

impl List {
    pub fn run(self) -> Result<()> {
        let manifest = Manifest::open(&self.store)?;
        let shape = manifest.shape();
        if self.json {
            return print_json(&Listing {
                store_id: hex::encode(shape.store_id()),
                checksum: hex::encode(manifest.checksum()),
                kind: kind(&manifest),
                nodes: manifest.code().nodes(),
                need: manifest.code().need(),
                field_order: shape.field().order(),
                messages: shape.messages(),
                stripe_bytes: shape.stripe_bytes(),
                labels: manifest.labels().map(Labels::names),
                round: manifest.rounded_to(),
                keyed: manifest.keyed_info().map(Keyed::from),
                items: &manifest,
            });
        }
        print(|out| {
            if let Some(keyed) = manifest.keyed_info() {
                Keyed::from(keyed).write(&hex::encode(shape.store_id()), out)?;
            }
            for item in manifest.items() {
                let name = printable(&item.name);
                match item.largest {
                    Some(largest) => writeln!(out, "{name}\tup to {largest}"),
                    None => writeln!(out, "{name}\t{}", item.bytes),
                }?;
            }
            Ok(())
        })?;
        note(summary(&manifest));
        Ok(())
    }
}
