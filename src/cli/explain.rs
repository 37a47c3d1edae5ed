//! `vsum explain`

use std::{io::Write, path::PathBuf};

use indicatif::HumanBytes;
use serde::Serialize;

use super::{
    options::{self, Csv, Privacy},
    output::{print, print_json},
    request::Asker,
};
use crate::{
    Code, Field, Result, Scheme, Shape,
    client::{catalogue::Catalogue, choice::Options, setting::Setting},
    rates::{self, MAX_RANK, Rate},
    store::read_manifest,
};

/// Compare the schemes' costs and rates, and say what a node learns
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  vsum explain store\n  vsum explain -n 7 -k 3 -m 1000 --colluding 2"
)]
pub(super) struct Explain {
    /// A store or its manifest; without one, give at least -m
    #[arg(required_unless_present = "messages", conflicts_with_all = ["nodes", "need", "messages", "bytes", "field"])]
    store: Option<PathBuf>,
    /// N, the number of nodes
    #[arg(short, long, default_value_t = 3)]
    nodes: usize,
    /// K, the number of nodes that hold all of the data between them
    #[arg(short = 'k', long, default_value_t = 2)]
    need: usize,
    /// M, the number of messages
    #[arg(short, long, conflicts_with = "catalogue")]
    messages: Option<usize>,
    /// The size of each message
    #[arg(long, default_value = "1MiB", value_parser = options::size)]
    bytes: u64,
    /// The field of a table: p61, p31 or a prime [default: GF(2^8), as for files]
    #[arg(long, value_parser = options::field)]
    field: Option<Field>,
    /// Report in JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    privacy: Privacy,
    #[command(flatten)]
    csv: Csv,
}

#[derive(Serialize)]
struct Explanation {
    nodes: usize,
    need: usize,
    messages: usize,
    message_bytes: usize,
    schemes: Vec<Row>,
    /// The scheme that `get` and `sum` would use with these flags.
    get: String,
    sum: String,
    /// The catalogue's rank, or M.
    rank: usize,
    capacity: Figure,
    /// Known only for a catalogue, since there are too many functions in all.
    virtual_messages: Option<Figure>,
    naive: Figure,
    outer_bound: Figure,
}

#[derive(Serialize)]
struct Row {
    scheme: String,
    #[serde(flatten)]
    costs: Option<Costs>,
    unusable: Option<String>,
}

#[derive(Serialize)]
struct Costs {
    rows: usize,
    upload_bytes: u128,
    download_bytes: u128,
    /// Before padding and headers.
    rate: Figure,
    work: f64,
    node_learns: String,
}

#[derive(Serialize)]
struct Figure {
    value: f64,
    /// Left out where it has hundreds of digits.
    exact: Option<String>,
}

impl From<Rate> for Figure {
    fn from(rate: Rate) -> Self {
        Self { value: rate.to_f64(), exact: Some(rate.to_string()) }
    }
}

impl std::fmt::Display for Figure {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let exact = self
            .exact
            .as_ref()
            .filter(|exact| exact.len() <= 13)
            .map_or_else(String::new, |exact| format!("{exact} = "));
        f.pad(&if self.value < 0.001 {
            format!("{exact}{:.2e}", self.value)
        } else {
            format!("{exact}{:.4}", self.value)
        })
    }
}

/// The rate of `retrievals` retrievals, each at the capacity for this rank.
fn capacity(code: &Code, rank: usize, retrievals: usize) -> Result<Figure> {
    let (nodes, need) = (code.nodes(), code.need());
    if rank <= MAX_RANK {
        return if retrievals == 1 {
            rates::capacity(nodes, need, rank)
        } else {
            rates::naive(nodes, need, rank)
        }
        .map(Figure::from);
    }
    let ratio = need as f64 / nodes as f64;
    let download =
        if need == nodes { rank as f64 } else { (1.0 - ratio.powf(rank as f64)) / (1.0 - ratio) };
    Ok(Figure { value: 1.0 / (download * retrievals as f64), exact: None })
}

fn costs(options: Options, scheme: Scheme) -> Result<Costs> {
    let options =
        Options { catalogue: options.catalogue.filter(|_| scheme == Scheme::Listed), ..options };
    let (setting, geometry) = (options.setting, options.geometry(scheme)?);
    let node_learns = match (scheme, options.catalogue) {
        (Scheme::Listed, Some(catalogue)) => {
            format!(
                "A node learns the catalogue, but not which of its {} functions you want.",
                catalogue.functions.height()
            )
        }
        (Scheme::Listed, None) => {
            "A node learns that you want one message, but not which.".to_owned()
        }
        (Scheme::Everything, _) => {
            "Even all the nodes together learn nothing of the function.".to_owned()
        }
        _ if setting.tolerance.colluding > 1 => format!(
            "Any {} nodes together learn nothing of the function.",
            setting.tolerance.colluding
        ),
        _ => "A node learns nothing of the function, unless it sees another's query.".to_owned(),
    };
    let (result, sums) = (setting.code.need() * geometry.rows, geometry.asked * geometry.outputs);
    Ok(Costs {
        rows: geometry.rows,
        upload_bytes: geometry.upload(setting),
        download_bytes: geometry.download(setting),
        rate: Rate::new(result as u64, sums as u64)?.into(),
        work: geometry.work,
        node_learns,
    })
}

impl Explain {
    pub fn run(self) -> Result<()> {
        let (shape, code, catalogue) = match &self.store {
            Some(store) => {
                let manifest = read_manifest(store)?;
                let rows = Asker::new(&manifest, &self.privacy, &self.csv)?.catalogue_rows()?;
                (
                    manifest.shape(),
                    manifest.code().clone(),
                    rows.map(|rows| Catalogue::new(manifest.shape(), &rows)).transpose()?,
                )
            }
            None => {
                let field = self.field.unwrap_or(Field::GF256);
                let code = Code::reed_solomon(field, self.nodes, self.need)?;
                let stripe = code.stripe_bytes(self.bytes as usize);
                (Shape::new([0; 16], field, self.messages.unwrap_or_default(), stripe)?, code, None)
            }
        };
        let setting = &Setting { shape, code, tolerance: self.privacy.tolerance() };
        let options = Options {
            setting,
            catalogue: catalogue.as_ref(),
            max_work: self.privacy.max_work,
            is_sum: false,
        };
        let chosen = |is_sum| {
            let scheme = Options { is_sum, ..options }.choose(self.privacy.scheme)?;
            options.geometry(scheme).map(|_| scheme.to_string())
        };
        let row = |scheme: Scheme| {
            let costs = costs(options, scheme);
            Row {
                scheme: scheme.to_string(),
                unusable: costs.as_ref().err().map(ToString::to_string),
                costs: costs.ok(),
            }
        };
        let (code, messages) = (&setting.code, shape.messages());
        let rank = catalogue.as_ref().map_or(messages, |catalogue| catalogue.basis.len().max(1));
        let explanation = Explanation {
            nodes: code.nodes(),
            need: code.need(),
            messages,
            message_bytes: code.need() * shape.stripe_bytes(),
            schemes: [Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything]
                .map(row)
                .into(),
            get: chosen(false)?,
            sum: chosen(true)?,
            rank,
            capacity: capacity(code, rank, 1)?,
            virtual_messages: catalogue
                .as_ref()
                .map(|catalogue| capacity(code, catalogue.functions.height(), 1))
                .transpose()?,
            naive: capacity(code, messages, messages)?,
            outer_bound: rates::linear_outer_bound(code.nodes(), code.need(), rank.min(2))?.into(),
        };
        if self.json { print_json(&explanation) } else { print(|out| Ok(explanation.write(out)?)) }
    }
}

impl Explanation {
    fn write(&self, out: &mut impl Write) -> std::io::Result<()> {
        let Self { nodes, need, messages, rank, get, sum, .. } = self;
        let size = |bytes: u128| HumanBytes(bytes.try_into().unwrap_or(u64::MAX)).to_string();
        writeln!(
            out,
            "{messages} messages of {} on a ({nodes},{need}) code\n",
            size(self.message_bytes as u128)
        )?;
        writeln!(
            out,
            "{:<11}{:>9}{:>13}{:>13}{:>24}{:>9}",
            "scheme", "rows", "upload", "download", "rate", "work"
        )?;
        for Row { scheme, costs, .. } in &self.schemes {
            let Some(Costs { rows, upload_bytes, download_bytes, rate, work, .. }) = costs else {
                writeln!(out, "{scheme:<11}{:>9}", "-")?;
                continue;
            };
            writeln!(
                out,
                "{scheme:<11}{rows:>9}{:>13}{:>13}{rate:>24}{work:>9.1}",
                size(*upload_bytes),
                size(*download_bytes)
            )?;
        }
        writeln!(
            out,
            "\nRate is result over download, before padding; work is a node's multiplies for each stored symbol."
        )?;
        writeln!(out, "With these flags `get` uses {get}, and `sum` uses {sum}.\n")?;
        let virtual_messages = self.virtual_messages.as_ref().map_or_else(
            || format!("down to {:.4}, as functions are added", 1.0 - *need as f64 / *nodes as f64),
            ToString::to_string,
        );
        writeln!(
            out,
            "{:<60}{}",
            format!("capacity at rank {rank} (honest nodes, none colluding)"),
            self.capacity
        )?;
        writeln!(out, "{:<60}{virtual_messages}", "baseline: each function as a virtual message")?;
        writeln!(out, "{:<60}{}", "baseline: naive retrieval of every message", self.naive)?;
        writeln!(out, "{:<60}{}\n", "outer bound for two functions", self.outer_bound)?;
        for Row { scheme, costs, unusable } in &self.schemes {
            let sentence = costs.as_ref().map(|costs| &costs.node_learns).or(unusable.as_ref());
            writeln!(out, "{:<12}{}", format!("{scheme}:"), sentence.map_or("", String::as_str))?;
        }
        Ok(())
    }
}
