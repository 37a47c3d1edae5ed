//! `vsum explain` for a keyed store.

use std::io::Write;

use indicatif::HumanBytes;
use serde::Serialize;
use vsum::{Client, KeyedInfo, Manifest, Scheme};

use super::{Costs, Explain, POINT_LEARNS, Result, Row, counted, print, print_json};

const SCHEMES: [Scheme; 5] =
    [Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Everything, Scheme::Bins];
/// Other numbers of keys, for which only the scheme that would be used is shown.
const OTHER_COUNTS: [u32; 4] = [1, 16, 1000, 10_000];

#[derive(Serialize)]
struct Explanation {
    nodes: usize,
    need: usize,
    keys: u64,
    page_bytes: usize,
    /// The keys in one look-up.
    count: u32,
    /// For that many keys, with their proofs.
    schemes: Vec<Row>,
    /// The scheme that `lookup` would use for them with these flags.
    lookup: String,
    other_counts: Vec<OtherCount>,
}

#[derive(Serialize)]
struct OtherCount {
    count: u32,
    #[serde(flatten)]
    row: Row,
}

pub(super) fn explain(manifest: &Manifest, info: &KeyedInfo, flags: &Explain) -> Result<()> {
    let Explain { hiding, count, json, .. } = flags;
    let privacy = &hiding.privacy;
    let client = Client::new(manifest).with_privacy(privacy.settings());
    let row = |scheme: Scheme, count: u32| match client
        .clone()
        .scheme(scheme)
        .lookup_costs(count as usize)
    {
        Ok(costs) => {
            let node_learns = node_learns(costs.scheme, privacy.settings().colluding);
            Row {
                scheme: costs.scheme.to_string(),
                costs: Some(Costs::new(costs, node_learns)),
                unusable: None,
            }
        }
        Err(cause) => {
            Row { scheme: scheme.to_string(), costs: None, unusable: Some(cause.to_string()) }
        }
    };
    let others = OTHER_COUNTS.into_iter().filter(|other| other != count);
    let explanation = Explanation {
        nodes: manifest.code().nodes(),
        need: manifest.code().need(),
        keys: info.keys,
        page_bytes: info.page_bytes,
        count: *count,
        schemes: SCHEMES.map(|scheme| row(scheme, *count)).into(),
        lookup: client.lookup_costs(*count as usize)?.scheme.to_string(),
        other_counts: others
            .map(|count| OtherCount { count, row: row(privacy.settings().scheme, count) })
            .collect(),
    };
    if *json { print_json(&explanation) } else { print(|out| Ok(explanation.write(out)?)) }
}

fn node_learns(scheme: Scheme, colluding: usize) -> String {
    match scheme {
        Scheme::Everything => "Even all the nodes together learn nothing of the keys.".into(),
        Scheme::Point => POINT_LEARNS.into(),
        _ if colluding > 1 => {
            format!("Any {colluding} nodes together learn how many keys you want, but not which.")
        }
        _ => "A node learns how many keys you want, but not which, unless it sees another's query."
            .into(),
    }
}

fn size(bytes: u128) -> String {
    HumanBytes(bytes.try_into().unwrap_or(u64::MAX)).to_string()
}

fn write_row(
    out: &mut impl Write,
    Row { scheme, costs, .. }: &Row,
    count: u32,
) -> std::io::Result<()> {
    let Some(Costs { upload_bytes, download_bytes, work, requests, .. }) = costs else {
        return writeln!(out, "{scheme:<11}{count:>8}{:>13}", "-");
    };
    let [upload, download] = [*upload_bytes, *download_bytes].map(size);
    writeln!(out, "{scheme:<11}{count:>8}{upload:>13}{download:>13}{work:>10.1}{requests:>8}")
}

impl Explanation {
    fn write(&self, out: &mut impl Write) -> std::io::Result<()> {
        let Self { nodes, need, keys, page_bytes, count, schemes, lookup, other_counts } = self;
        let (keys, page) = (counted(*keys, "keys"), size(*page_bytes as u128));
        writeln!(out, "{keys} in pages of {page} on a ({nodes},{need}) code\n")?;
        writeln!(
            out,
            "{:<11}{:>8}{:>13}{:>13}{:>10}{:>8}",
            "scheme", "keys", "upload", "download", "work", "passes"
        )?;
        schemes.iter().try_for_each(|row| write_row(out, row, *count))?;
        let asked = if *count == 1 { "one key".into() } else { format!("{count} keys") };
        writeln!(
            out,
            "\nThe bytes are for the keys with their proofs, all nodes together. Work is a node's multiplies for\n\
             each stored symbol, or its adds where it multiplies nothing. Each pass reads the node's shard.\n\
             With these flags `lookup` uses {lookup} for {asked}, and for other numbers:\n"
        )?;
        other_counts.iter().try_for_each(|other| write_row(out, &other.row, other.count))?;
        writeln!(out)?;
        schemes.iter().try_for_each(|row| row.write_sentence(out))
    }
}
