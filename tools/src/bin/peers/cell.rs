//! One race: a workload, vsum, the ceiling, and the peers that can do the same work.

use std::{cell::RefCell, collections::BTreeMap};

use anyhow::{Result, ensure};
use measure::{
    ceiling::{LOOPS, Loop},
    definition::{self, Definition, QUERY_HEADER},
    median, memory, race, seconds, warm_up,
    workload::{ANSWER_HEADER, Kind, Workload},
};
use reed_solomon_erasure::galois_8::mul_slice_xor;
use serde::Serialize;
use vsum::{Engine, Field, Limits, Query, Shard};

use crate::{
    isal::{Blocking, Isal, Product},
    plonky3::Plonky3,
};

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub enum Mode {
    Plain,
    /// Each output is a query of its own.
    Batch,
    Avx2,
    TwoThreads,
}

#[derive(Clone, Copy)]
pub struct Cell {
    pub field: Field,
    pub kind: Kind,
    pub mode: Mode,
}

#[derive(Serialize)]
pub struct Outcome {
    #[serde(skip)]
    pub cell: Cell,
    pub name: String,
    pub gb_per_s: BTreeMap<&'static str, f64>,
    /// The share of vsum's time that went on parsing and compiling.
    pub compiling: f64,
    pub isal_blocking: Option<String>,
}

impl Outcome {
    pub fn ratio(&self, peer: &str) -> Option<f64> {
        Some(self.gb_per_s["vsum"] / self.gb_per_s.get(peer)?)
    }
}

/// A peer's way to fill a buffer with the sums.
type Peer<'a> = (&'static str, Box<dyn Fn(&mut [u8]) + 'a>);

impl Cell {
    pub fn name(self) -> String {
        let mode =
            if self.mode == Mode::Plain { String::new() } else { format!(" {:?}", self.mode) };
        format!("{} {}{mode}", self.field, self.kind)
    }

    pub fn run(self, data: &[u8], plonky3: &Plonky3, rounds: usize) -> Result<Outcome> {
        let workload = self.kind.workload(self.field, data.len())?;
        let shape = workload.shape;
        let data = &data[..shape.messages() * shape.stripe_bytes()];
        let body = &workload.query.as_bytes()[QUERY_HEADER..];
        let weights: Vec<_> =
            body[..body.len() - 8].chunks(shape.messages() * self.field.symbol_bytes()).collect();
        let queries = match self.mode {
            Mode::Batch => weights
                .iter()
                .map(|row| Query::dense(shape, 0, &[row]))
                .collect::<vsum::Result<_>>()?,
            _ => vec![workload.query.clone()],
        };
        let engine = match self.mode {
            Mode::TwoThreads => Engine::default()
                .with_pool(rayon::ThreadPoolBuilder::new().num_threads(2).build()?.into()),
            Mode::Avx2 => Engine::default().single_threaded().with_kernel("avx2".parse()?),
            _ => Engine::default().single_threaded(),
        };
        let shard = Shard::from_slice(shape, 0, data)?;
        let limits = Limits::default();
        let compile = || {
            queries
                .iter()
                .map(|query| Query::from_bytes(query.as_bytes())?.compile(shape, &limits))
                .collect::<vsum::Result<Vec<_>>>()
        };
        let mut answers: Vec<_> =
            compile()?.iter().map(|plan| memory(plan.answer_bytes())).collect();
        let sum_bytes = answers.iter().map(|answer| answer.len() - ANSWER_HEADER).sum();

        let mut compiling = Vec::new();
        let mut ours = || {
            let mut plans = Vec::new();
            let before = seconds(|| plans = compile().expect("it compiled before"));
            let outputs = answers.iter_mut().map(|answer| &mut answer[..]);
            let total = before
                + seconds(|| {
                    engine.answer_batch(plans.iter().zip(outputs), &shard).expect("the plans fit")
                });
            compiling.push(before / total);
            total
        };
        // vsum tries its orders here, as ISA-L's blockings are tried below.
        warm_up(&mut ours);
        let (mut peers, isal_blocking) = self.peers(&workload, data, &weights, plonky3);
        let checked = peers.len();
        for move_bytes in LOOPS {
            let input = &data[..workload.read_bytes];
            peers.push(("ceiling", Box::new(move |sums| self.ceiling(move_bytes, input, sums))));
        }
        // The plain loops' output is not compared, so they share the last buffer.
        let buffers: Vec<_> = (0..=checked).map(|_| RefCell::new(memory(sum_bytes))).collect();
        let buffer = |peer: usize| buffers[peer.min(checked)].borrow_mut();
        let mut timed: Vec<_> = peers
            .iter()
            .enumerate()
            .map(|(index, peer)| move || seconds(|| peer.1(&mut buffer(index))))
            .collect();
        let mut contenders: Vec<&mut dyn FnMut() -> f64> = vec![&mut ours];
        contenders.extend(timed.iter_mut().map(|peer| peer as &mut dyn FnMut() -> f64));
        let times = race(rounds, &mut contenders);

        let mut gb_per_s = BTreeMap::new();
        for (name, time) in ["vsum"].into_iter().chain(peers.iter().map(|peer| peer.0)).zip(times) {
            let best: &mut f64 = gb_per_s.entry(name).or_default();
            *best = best.max(workload.read_bytes as f64 / time / 1e9);
        }
        let ours = answers.iter().zip(&queries).map(|(answer, query)| {
            self.in_peers_layout(query, shape.stripe_bytes(), &answer[ANSWER_HEADER..])
        });
        let ours = ours.collect::<Vec<_>>().concat();
        for (peer, sums) in peers[..checked].iter().zip(&buffers) {
            ensure!(ours == **sums.borrow(), "{}: vsum and {} disagree", self.name(), peer.0);
        }
        if checked == 0 {
            let plan = &compile()?[0];
            let mut expected = memory(answers[0].len());
            Engine::default().with_kernel("portable".parse()?).answer_into(
                plan,
                &shard,
                &mut expected,
            )?;
            ensure!(*expected == *answers[0], "{}: vsum's kernels disagree", self.name());
        }
        Ok(Outcome {
            cell: self,
            name: self.name(),
            gb_per_s,
            compiling: median(compiling),
            isal_blocking,
        })
    }

    fn ceiling(self, move_bytes: Loop, input: &[u8], sums: &mut [u8]) {
        if self.mode != Mode::TwoThreads {
            return move_bytes(input, sums);
        }
        let inputs = input.split_at(input.len() / 128 * 64);
        let sums = sums.split_at_mut(sums.len() / 2);
        rayon::join(|| move_bytes(inputs.0, sums.0), || move_bytes(inputs.1, sums.1));
    }

    /// The peers write each dense sum whole, where an answer has them window by window.
    fn in_peers_layout(self, query: &Query, stripe: usize, body: &[u8]) -> Vec<u8> {
        let Kind::Dense { .. } = self.kind else { return body.to_vec() };
        let outputs = body.len() / stripe;
        let windows = body.chunks(outputs * definition::width(query.as_bytes()));
        let sum = |output| {
            windows
                .clone()
                .flat_map(move |window| window.chunks(window.len() / outputs).nth(output))
        };
        (0..outputs).flat_map(sum).collect::<Vec<_>>().concat()
    }

    fn peers<'a>(
        self,
        workload: &Workload,
        data: &'a [u8],
        weights: &'a [&'a [u8]],
        plonky3: &'a Plonky3,
    ) -> (Vec<Peer<'a>>, Option<String>) {
        let shape = workload.shape;
        let mut peers = Vec::<Peer>::new();
        let mut blocking = None;
        let isal = move || {
            if self.mode == Mode::Avx2 {
                Isal::avx2().expect("vsum found AVX2")
            } else {
                Isal::best()
            }
        };
        match (self.field, self.kind) {
            _ if self.mode == Mode::TwoThreads => {}
            (Field::GF256, Kind::Dense { rows, .. }) => {
                let product = Product {
                    data,
                    rows,
                    width: shape.stripe_bytes(),
                    pitch: shape.stripe_bytes(),
                    weights,
                };
                for best in tune(&isal(), product) {
                    let isal = isal();
                    peers.push(("ISA-L", Box::new(move |sums| isal.multiply(product, best, sums))));
                    blocking.get_or_insert(format!("{best:?}"));
                }
                if self.mode == Mode::Plain {
                    peers.push((
                        "reed-solomon-erasure",
                        Box::new(move |sums| reed_solomon_erasure(product, sums)),
                    ));
                }
            }
            // The peer's list of terms would take gigabytes for a larger catalogue.
            (Field::GF256, Kind::Listed { functions: ..=8, .. }) => {
                let isal = isal();
                let query = Definition::of(workload.query.as_bytes(), shape);
                peers.push((
                    "ISA-L",
                    Box::new(move |sums| isal.evaluate(&query, shape, data, sums)),
                ));
            }
            (Field::P31, Kind::Dense { rows, .. }) => {
                let weight = |row: usize| {
                    weights
                        .iter()
                        .map(move |weights| u32::from_le_bytes(weights.as_chunks().0[row]))
                };
                let weights: Vec<_> = (0..rows).flat_map(weight).collect();
                peers.push((
                    "Plonky3",
                    Box::new(move |sums| plonky3.multiply(data, rows, &weights, sums)),
                ));
            }
            _ => {}
        }
        (peers, blocking)
    }
}

/// The three blockings that are fastest on an eighth of the product. All three then race.
fn tune(isal: &Isal, whole: Product) -> Vec<Blocking> {
    let part = if whole.rows > 256 {
        Product { rows: whole.rows / 8, ..whole }
    } else {
        Product { width: whole.width / 8, ..whole }
    };
    let mut sums = memory(part.weights.len() * part.width);
    let candidates = Blocking::candidates(part.rows, part.width, part.weights.len()).into_iter();
    let mut time = |blocking| seconds(|| isal.multiply(part, blocking, &mut sums));
    let mut timed: Vec<_> =
        candidates.map(|blocking| (time(blocking).min(time(blocking)), blocking)).collect();
    timed.sort_by(|a, b| a.0.total_cmp(&b.0));
    timed.into_iter().take(3).map(|pair| pair.1).collect()
}

/// Its kernel takes one row at a time, so tiles keep the row and the sums in cache.
fn reed_solomon_erasure(product: Product, sums: &mut [u8]) {
    const TILE: usize = 16 << 10;
    for start in (0..product.width).step_by(TILE) {
        let columns = start..product.width.min(start + TILE);
        let mut tiles: Vec<_> =
            sums.chunks_mut(product.width).map(|sum| &mut sum[columns.clone()]).collect();
        tiles.iter_mut().for_each(|tile| tile.fill(0));
        for (index, row) in product.data.chunks(product.pitch).enumerate() {
            for (tile, weights) in tiles.iter_mut().zip(product.weights) {
                mul_slice_xor(weights[index], &row[columns.clone()], tile);
            }
        }
    }
}
