//! `vsum explain`

mod keyed;

use std::{io::Write, path::PathBuf};

use indicatif::HumanBytes;
use serde::Serialize;

use vsum::{
    Client, Code, ErrorKind, Field, Function, Scheme,
    rates::{self, Rate},
};

use super::{
    csv::CsvFlags,
    failure::Result,
    network::read_manifest,
    options::{self, Hiding},
    output::{note, print, print_json},
    request,
    summary::counted,
};

const POINT_LEARNS: &str =
    "As for bits, but only as long as AES is not broken. So auto never picks it.";

/// Compare the schemes' costs and rates, and say what a node learns
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  vsum explain store\n  vsum explain store --count 1000\n  vsum explain -n 7 -k 3 -m 1000 --colluding 2"
)]
pub(super) struct Explain {
    /// A store, its manifest or a profile; without one, give at least -m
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
    /// How many keys, files, records or sums of a table are asked for at once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    count: u32,
    /// Report in JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    hiding: Hiding,
    #[command(flatten)]
    csv: CsvFlags,
}

#[derive(Serialize)]
struct Explanation {
    nodes: usize,
    need: usize,
    messages: usize,
    message_bytes: usize,
    /// The messages that one `get` asks for, or the sums that one `sum` of a table does.
    count: u32,
    #[serde(skip)]
    counts_sums: bool,
    schemes: Vec<Row>,
    /// The scheme that `get` and `sum` would use with these flags.
    get: String,
    /// None if the flags name a scheme that takes no sum.
    sum: Option<String>,
    /// The catalogue's rank, or M.
    rank: usize,
    capacity: Figure,
    /// Known only for a catalogue: without one, there are too many functions to count as messages.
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
    /// The messages that are fetched to get one.
    group: usize,
    upload_bytes: u128,
    download_bytes: u128,
    /// Before padding and headers.
    rate: Figure,
    work: f64,
    requests: usize,
    node_learns: String,
}

impl Row {
    /// Says what a node learns, or why the scheme cannot be used.
    fn write_sentence(&self, out: &mut impl Write) -> std::io::Result<()> {
        let sentence =
            self.costs.as_ref().map(|costs| &costs.node_learns).or(self.unusable.as_ref());
        writeln!(out, "{:<12}{}", format!("{}:", self.scheme), sentence.map_or("", String::as_str))
    }
}

impl Costs {
    fn new(costs: vsum::Costs, node_learns: String) -> Self {
        let vsum::Costs { rows, group, upload_bytes, download_bytes, rate, work, requests, .. } =
            costs;
        Self {
            rows,
            group,
            upload_bytes,
            download_bytes,
            rate: rate.into(),
            work,
            requests,
            node_learns,
        }
    }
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
    let nodes = code.nodes();
    let need = code.need();
    let exact = if retrievals == 1 {
        rates::capacity(nodes, need, rank)
    } else {
        rates::naive(nodes, need, rank)
    };
    if !exact.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::Limit) {
        return Ok(exact?.into());
    }
    let ratio = need as f64 / nodes as f64;
    let download =
        if need == nodes { rank as f64 } else { (1.0 - ratio.powf(rank as f64)) / (1.0 - ratio) };
    Ok(Figure { value: 1.0 / (download * retrievals as f64), exact: None })
}

impl Explain {
    pub fn run(mut self) -> Result<()> {
        let explanation = match &self.store {
            Some(store) => {
                let (manifest, release) = read_manifest(store, &mut self.hiding.privacy)?;
                release.into_iter().for_each(note);
                if let Some(info) = manifest.keyed_info() {
                    return keyed::explain(&manifest, &info, &self);
                }
                let (client, catalogue) = request::client(&manifest, &self.hiding, &self.csv)?;
                let functions = catalogue.map(|catalogue| catalogue.functions().len());
                self.explain(manifest.code(), Client::new(&manifest), &client, functions)?
            }
            None => {
                let code =
                    Code::reed_solomon(self.field.unwrap_or(Field::GF256), self.nodes, self.need)?;
                let bare = Client::without_store(
                    &code,
                    self.messages.unwrap_or_default(),
                    self.bytes as usize,
                )?;
                self.explain(
                    &code,
                    bare.clone(),
                    &bare.with_privacy(self.hiding.privacy.settings()),
                    None,
                )?
            }
        };
        if self.json { print_json(&explanation) } else { print(|out| Ok(explanation.write(out)?)) }
    }

    /// `client` has all the flags, with a catalogue of so many `functions`, and `bare` has none.
    fn explain(
        &self,
        code: &Code,
        bare: Client,
        client: &Client,
        functions: Option<usize>,
    ) -> Result<Explanation> {
        let wanted = match self.count {
            1 => Function::message(0),
            count if self.counts_sums(code) => {
                Function::sums((0..count).map(|_| ("", Function::sum([]))))
            }
            count => Function::messages(vec![0; count as usize]),
        };
        let get = client.costs(&wanted)?;
        let messages = bare.rank()?;
        let rank = client.rank()?.max(1);
        let without_catalogue = bare.with_privacy(self.hiding.privacy.settings());
        let row = |scheme: Scheme, function: &Function| {
            let client = if scheme == Scheme::Listed { client } else { &without_catalogue };
            let costs = client.clone().scheme(scheme).costs(function);
            Row {
                scheme: scheme.to_string(),
                unusable: costs.as_ref().err().map(ToString::to_string),
                costs: costs.ok().map(|costs| {
                    let node_learns = self.node_learns(code, scheme, functions, costs.group);
                    Costs::new(costs, node_learns)
                }),
            }
        };
        let sum = if self.counts_sums(code) { wanted.clone() } else { Function::sum([]) };
        client.costs(&sum).ok().and_then(|costs| costs.note()).into_iter().for_each(note);
        let mut schemes = Vec::new();
        let mut star_differs_for_sums = false;
        for &scheme in Scheme::ALL.iter().filter(|&&scheme| scheme != Scheme::Auto) {
            let row = row(scheme, &wanted);
            let differs =
                |star: &Costs| star.group > 1 || (self.count > 1 && !self.counts_sums(code));
            star_differs_for_sums |=
                scheme == Scheme::Star && row.costs.as_ref().is_some_and(differs);
            schemes.push(row);
        }
        if star_differs_for_sums {
            schemes.push(Row { scheme: "star, sum".into(), ..row(Scheme::Star, &sum) });
        }
        Ok(Explanation {
            nodes: code.nodes(),
            need: code.need(),
            messages,
            message_bytes: get.message_bytes,
            count: self.count,
            counts_sums: self.counts_sums(code),
            schemes,
            get: get.scheme.to_string(),
            sum: client.costs(&sum).ok().map(|costs| costs.scheme.to_string()),
            rank,
            capacity: capacity(code, rank, 1)?,
            virtual_messages: functions
                .map(|functions| capacity(code, functions, 1))
                .transpose()?,
            naive: capacity(code, messages, messages)?,
            outer_bound: rates::linear_outer_bound(code.nodes(), code.need(), rank.min(2))?.into(),
        })
    }

    /// A table's columns come one at a time, so there the count is of sums.
    fn counts_sums(&self, code: &Code) -> bool {
        self.count > 1 && code.field() != Field::GF256
    }

    fn node_learns(
        &self,
        code: &Code,
        scheme: Scheme,
        functions: Option<usize>,
        group: usize,
    ) -> String {
        let colluding = self.hiding.privacy.settings().colluding;
        let is_look_up =
            group > 1 || self.count > 1 || matches!(scheme, Scheme::Bits | Scheme::Bins);
        let wanted = match self.count {
            1 => "that you want one message",
            _ if self.counts_sums(code) => "how many sums you want",
            _ => "how many messages you want",
        };
        match (scheme, functions) {
            (Scheme::Listed, Some(functions)) => format!(
                "A node learns the catalogue, but not which of its {functions} functions you want."
            ),
            (Scheme::Listed, None) => {
                "A node learns that you want one message, but not which.".into()
            }
            (Scheme::Everything, _) => {
                "Even all the nodes together learn nothing of the function.".into()
            }
            (Scheme::Point, _) => POINT_LEARNS.into(),
            _ if colluding > 1 && is_look_up => {
                format!("Any {colluding} nodes together learn {wanted}, but not which.")
            }
            _ if is_look_up => {
                format!("A node learns {wanted}, but not which, unless it sees another's query.")
            }
            _ if colluding > 1 => {
                format!("Any {colluding} nodes together learn nothing of the function.")
            }
            _ => "A node learns nothing of the function, unless it sees another's query.".into(),
        }
    }
}

impl Explanation {
    fn write(&self, out: &mut impl Write) -> std::io::Result<()> {
        let Self { nodes, need, messages, rank, get, sum, .. } = self;
        let size = |bytes: u128| HumanBytes(bytes.try_into().unwrap_or(u64::MAX)).to_string();
        writeln!(
            out,
            "{} of {} on a ({nodes},{need}) code\n",
            counted(*messages as u64, "messages"),
            size(self.message_bytes as u128)
        )?;
        writeln!(
            out,
            "{:<11}{:>9}{:>8}{:>13}{:>13}{:>24}{:>9}",
            "scheme", "rows", "group", "upload", "download", "rate", "work"
        )?;
        for Row { scheme, costs, .. } in &self.schemes {
            let Some(Costs { rows, group, upload_bytes, download_bytes, rate, work, .. }) = costs
            else {
                writeln!(out, "{scheme:<11}{:>9}", "-")?;
                continue;
            };
            writeln!(
                out,
                "{scheme:<11}{rows:>9}{group:>8}{:>13}{:>13}{rate:>24}{work:>9.1}",
                size(*upload_bytes),
                size(*download_bytes)
            )?;
        }
        writeln!(
            out,
            "\nGroup is the messages fetched to get one. Rate is result over download, before padding.\n\
             Work is a node's multiplies for each stored symbol, or its adds where it multiplies nothing."
        )?;
        let sum = sum.as_ref().map_or_else(|| "is refused".to_owned(), |sum| format!("uses {sum}"));
        let of_many = if self.count > 1 { format!(" of {}", self.count) } else { String::new() };
        if self.counts_sums {
            writeln!(out, "With these flags a `sum`{of_many} functions {sum}.\n")?;
        } else {
            writeln!(out, "With these flags `get`{of_many} uses {get}, and `sum` {sum}.\n")?;
        }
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
        self.schemes.iter().try_for_each(|row| row.write_sentence(out))
    }
}
