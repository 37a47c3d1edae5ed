//! `vsum list`

use std::{io::Write, path::PathBuf};

use serde::{Serialize, Serializer};

use vsum::{KeyedInfo, Labels, Manifest, keyed::KeyKind};

use super::{
    failure::Result,
    network::read_manifest,
    output::{note, print, print_json, printable},
    summary::{JsonRelease, kind, summary},
};

/// List what a store holds
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum list store")]
pub(super) struct List {
    /// The store, its manifest, or a profile
    store: PathBuf,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Listing<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    release: Option<JsonRelease>,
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

impl List {
    pub fn run(self) -> Result<()> {
        let (manifest, release) = read_manifest(&self.store, &mut Default::default())?;
        let shape = manifest.shape();
        if self.json {
            return print_json(&Listing {
                release: release.as_ref().map(Into::into),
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
        let release = release.map(|release| format!("{release}: ")).unwrap_or_default();
        note(release + &summary(&manifest));
        Ok(())
    }
}
