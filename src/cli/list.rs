//! `vsum list`

use std::{io::Write, path::PathBuf};

use indicatif::HumanBytes;
use serde::{Serialize, Serializer};

use super::output::{note, print, print_json};
use crate::{
    Manifest, Result,
    manifest::Contents,
    query::Hex,
    store::read_manifest,
    table::{Decimal, export::printable},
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
    kind: &'a str,
    nodes: usize,
    need: usize,
    field_order: u64,
    messages: usize,
    stripe_bytes: usize,
    /// Written one by one, since there may be millions.
    #[serde(serialize_with = "write_items")]
    items: &'a Manifest,
}

#[derive(Serialize)]
struct Item {
    name: String,
    bytes: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    decimal_places: Option<u32>,
}

fn items(manifest: &Manifest) -> impl Iterator<Item = Item> {
    let (contents, names) = (manifest.contents(), manifest.contents().names());
    (0..contents.items()).map(move |item| Item {
        name: names.get(item).map_or_else(|| item.to_string(), |&name| name.to_owned()),
        bytes: contents.extent(item, manifest.shape().field()).bytes.len(),
        decimal_places: contents.table().map(|table| table.columns[item].scale),
    })
}

fn write_items<S: Serializer>(manifest: &&Manifest, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(items(manifest))
}

fn kind(contents: &Contents) -> &'static str {
    match contents {
        Contents::Files(_) => "files",
        Contents::Pack(_) => "packed files",
        Contents::Records { .. } => "records",
        Contents::Table(_) => "columns",
    }
}

/// A store in one line.
pub(super) fn summary(manifest: &Manifest) -> String {
    let (shape, code, contents) = (manifest.shape(), manifest.code(), manifest.contents());
    let rows = contents.table().map_or_else(String::new, |table| {
        let label = table
            .label
            .as_ref()
            .map_or_else(String::new, |label| format!(" labelled by {:?}", label.name));
        format!(" of {} rows{label}", table.rows)
    });
    let (items, field, shard) =
        (contents.items(), shape.field(), HumanBytes(shape.shard_bytes() as u64));
    let kind = kind(contents).trim_end_matches(|last| items == 1 && last == 's');
    format!(
        "{items} {kind}{rows} over {field}, on {} shards of {shard}, any {} of which suffice",
        code.nodes(),
        code.need()
    )
}

impl List {
    pub fn run(self) -> Result<()> {
        let manifest = read_manifest(&self.store)?;
        let (shape, contents) = (manifest.shape(), manifest.contents());
        if self.json {
            return print_json(&Listing {
                store_id: Hex(&shape.store_id()).to_string(),
                kind: kind(contents),
                nodes: manifest.code().nodes(),
                need: manifest.code().need(),
                field_order: shape.field().order(),
                messages: shape.messages(),
                stripe_bytes: shape.stripe_bytes(),
                items: &manifest,
            });
        }
        print(|out| {
            for (index, item) in items(&manifest).enumerate() {
                let name = printable(&item.name);
                match contents.table().map(|table| &table.columns[index]) {
                    Some(column) => writeln!(
                        out,
                        "{name}\tup to {}",
                        Decimal { units: column.largest.into(), scale: column.scale }
                    ),
                    None => writeln!(out, "{name}\t{}", item.bytes),
                }?;
            }
            Ok(())
        })?;
        note(summary(&manifest));
        Ok(())
    }
}
