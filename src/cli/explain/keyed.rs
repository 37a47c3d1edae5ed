//! `vsum explain` for a keyed store.

use std::io::Write;

use indicatif::HumanBytes;
use serde::Serialize;
use vsum::{Client, Function, KeyedInfo, Manifest, Scheme};

use super::{Costs, Privacy, Result, Row, counted, print, print_json};

#[derive(Serialize)]
struct Explanation {
    nodes: usize,
    need: usize,
    keys: u64,
    page_bytes: usize,
    /// For one key, with its proof.
    schemes: Vec<Row>,
    /// The scheme that `lookup` would use for one key with these flags.
    lookup: String,
}

pub(super) fn explain(
    manifest: &Manifest,
    info: &KeyedInfo,
    privacy: &Privacy,
    json: bool,
) -> Result<()> {
    let client = Client::new(manifest).with_privacy(privacy.settings());
    let one_key = Function::keys([""]);
    let row = |scheme: Scheme| {
        let costs = client.clone().scheme(scheme).costs(&one_key);
        Row {
            scheme: scheme.to_string(),
            unusable: costs.as_ref().err().map(ToString::to_string),
            costs: costs
                .ok()
                .map(|costs| Costs::new(costs, node_learns(scheme, privacy.colluding))),
        }
    };
    let explanation = Explanation {
        nodes: manifest.code().nodes(),
        need: manifest.code().need(),
        keys: info.keys,
        page_bytes: info.page_bytes,
        schemes: [Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Everything].map(row).into(),
        lookup: client.costs(&one_key)?.scheme.to_string(),
    };
    if json { print_json(&explanation) } else { print(|out| Ok(explanation.write(out)?)) }
}

fn node_learns(scheme: Scheme, colluding: usize) -> String {
    match scheme {
        Scheme::Everything => "Even all the nodes together learn nothing of the keys.".into(),
        Scheme::Point => {
            "As for bits, but only as long as AES is not broken. So auto never picks it.".into()
        }
        _ if colluding > 1 => {
            format!("Any {colluding} nodes together learn how many keys you want, but not which.")
        }
        _ => "A node learns how many keys you want, but not which, unless it sees another's query."
            .into(),
    }
}

impl Explanation {
    fn write(&self, out: &mut impl Write) -> std::io::Result<()> {
        let Self { nodes, need, keys, page_bytes, schemes, lookup } = self;
        let size = |bytes: u128| HumanBytes(bytes as u64).to_string();
        writeln!(
            out,
            "{} in pages of {} on a ({nodes},{need}) code\n",
            counted(*keys, "keys"),
            size(*page_bytes as u128)
        )?;
        writeln!(out, "{:<11}{:>13}{:>13}{:>9}", "scheme", "upload", "download", "work")?;
        for Row { scheme, costs, .. } in schemes {
            match costs {
                None => writeln!(out, "{scheme:<11}{:>13}", "-"),
                Some(Costs { upload_bytes, download_bytes, work, .. }) => {
                    writeln!(
                        out,
                        "{scheme:<11}{:>13}{:>13}{work:>9.1}",
                        size(*upload_bytes),
                        size(*download_bytes)
                    )
                }
            }?;
        }
        writeln!(
            out,
            "\nThe bytes are for one key with its proof, all nodes together; everything costs the same for\n\
             any number. Work is a node's multiplies for each stored symbol, or its adds for bits and point.\n\
             With these flags `lookup` uses {lookup} for one key.\n"
        )?;
        schemes.iter().try_for_each(|row| row.write_sentence(out))
    }
}
