//! Describes a store, or a release of one.

use indicatif::HumanBytes;
use serde::Serialize;
use vsum::{Manifest, StoreKind, client::Privacy, feed::Release, keyed::KeyKind};

/// A release in a JSON report.
#[derive(Serialize)]
pub(super) struct JsonRelease {
    name: String,
    number: u64,
    issued: String,
    expires: String,
    age_seconds: u64,
    newer: Option<u64>,
}

impl From<&Release> for JsonRelease {
    fn from(release: &Release) -> Self {
        let [issued, expires] = [release.issued, release.expires]
            .map(|time| humantime::format_rfc3339_seconds(time).to_string());
        let (name, age_seconds) = (release.name.clone(), release.age.as_secs());
        Self { name, number: release.number, issued, expires, age_seconds, newer: release.newer }
    }
}

/// What a result is from.
pub(super) fn origin(release: Option<&Release>, store_id: [u8; 16]) -> String {
    release.map_or_else(|| format!("version {}", hex::encode(store_id)), Release::to_string)
}

/// How many nodes must answer a request with the default settings.
pub(super) fn nodes_needed(manifest: &Manifest) -> usize {
    Privacy::default().nodes_needed(manifest.code().need()).min(manifest.code().nodes())
}

pub(super) fn kind(manifest: &Manifest) -> &'static str {
    match manifest.kind() {
        StoreKind::PackedFiles => "packed files",
        StoreKind::Records => "records",
        StoreKind::Table => "columns",
        StoreKind::Keyed => "keys",
        _ => "files",
    }
}

/// A number with its noun, which loses its final s if there is only one.
pub(super) fn counted(count: u64, plural: &str) -> String {
    format!("{count} {}", plural.trim_end_matches(|last| count == 1 && last == 's'))
}

/// A one-line description of a store.
pub(super) fn summary(manifest: &Manifest) -> String {
    let shape = manifest.shape();
    let keyed = manifest.keyed_info();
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
        line += &match manifest.stores().len() as u64 - 1 {
            0 => {
                let full =
                    100.0 * keyed.entry_bytes as f64 / (keyed.pages * keyed.page_bytes) as f64;
                let (pages, size) =
                    (counted(keyed.pages as u64, "pages"), HumanBytes(keyed.page_bytes as u64));
                format!(" in {pages} of {size}, {full:.0}% full,")
            }
            layers => format!(" in a base and {} of changes,", counted(layers, "layers")),
        };
    }
    if let Some(labels) = manifest.labels() {
        let names: Vec<_> = labels.names().iter().map(|name| format!("{name:?}")).collect();
        line += &format!(" labelled by {}", names.join(", "));
    }
    let (nodes, needed) = (manifest.code().nodes(), nodes_needed(manifest));
    let bytes = |node| {
        let own =
            |store: &Manifest| store.cells(node).stored_bytes(store.shape().shard_bytes()) as u64;
        manifest.stores().into_iter().map(own).sum::<u64>()
    };
    let sizes = || (0..nodes).map(bytes);
    let size = match [sizes().min(), sizes().max()].map(Option::unwrap_or_default) {
        [least, most] if least < most => format!("{} or {}", HumanBytes(least), HumanBytes(most)),
        [_, most] => HumanBytes(most).to_string(),
    };
    line += &format!(
        " over {}, on {nodes} shards of {size}, any {} of which suffice to restore it; a {} needs {} nodes \
         to answer",
        shape.field(),
        manifest.code().need(),
        if manifest.kind() == StoreKind::Keyed { "look-up" } else { "request" },
        if needed == nodes { format!("all {nodes}") } else { format!("{needed} of the {nodes}") },
    );
    if manifest.rounded_to().is_some() {
        line += &format!(
            "; rounded, and the greatest error in a cell is {}",
            manifest.greatest_error()
        );
    }
    line
}
