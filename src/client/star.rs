//! The star-product scheme: any number of messages, and nodes that collude, lie or keep silent.

use num_integer::Integer;
use rand::{CryptoRng, RngExt};
use zeroize::Zeroizing;

use super::{
    faults::Faults,
    setting::{Geometry, Setting, Tolerance},
    window::{Window, WindowDecoder},
    word::WordDecoder,
};
use crate::{
    Engine, Field, Result, engine::Buffer, error::error, field::Matrix, kernel::Write,
    query::dense_width,
};

/// Masks are drawn this many bytes at a time, so that they stay in cache.
const MASK_BYTES: usize = 32 << 10;

pub(super) struct Star {
    field: Field,
    need: usize,
    colluding: usize,
    multipliers: Vec<u64>,
    /// The low coefficients of an answer's polynomial, which the mask spoils.
    spoilt: usize,
    /// c, the coefficients above those, which each round yields.
    gain: usize,
    rows: usize,
    rounds: usize,
}

impl Star {
    pub fn new(setting: &Setting) -> Result<Self> {
        let (code, Tolerance { colluding, lying, silent }) = (&setting.code, setting.tolerance);
        let (nodes, need) = (code.nodes(), code.need());
        let multipliers = code.multipliers().ok_or_else(|| {
            error!(
                Invalid,
                "the scheme star needs a Reed-Solomon or Cauchy code, not a custom generator"
            )
        })?;
        let least = colluding.saturating_add(need).saturating_add(setting.tolerance.spare());
        if colluding == 0 || least > nodes {
            let way_out = match nodes - need {
                0 => "it takes a code with N > K".to_owned(),
                room => format!("this code allows colluding + 2 * lying + silent <= {room}"),
            };
            return Err(error!(
                Invalid,
                "a {code} code cannot hide from {colluding} colluding nodes (at least 1) with {lying} \
                 lying and {silent} silent: {way_out}, or encode on at least {} nodes",
                least.max(need + 1)
            ));
        }
        let gain = nodes - least + 1;
        let (rows, rounds) = (gain.lcm(&need) / need, gain.lcm(&need) / gain);
        Ok(Self {
            field: code.field(),
            need,
            colluding,
            multipliers,
            spoilt: need + colluding - 1,
            gain,
            rows,
            rounds,
        })
    }

    pub fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let held = self.multipliers.len() * (self.rounds + 3) + self.rows * self.need;
        Geometry::dense(setting, self.rows, dense_width(setting.shape, held), self.rounds)
            .admitted(setting)
    }

    /// Appends the queries' bodies. `draw` fills its argument with uniform symbols.
    pub fn write(
        &self,
        engine: &Engine,
        messages: usize,
        weights: &[(usize, u64)],
        queries: &mut [Vec<u8>],
        mut draw: impl FnMut(&mut [u8]),
    ) {
        let (field, start) = (self.field, queries[0].len());
        let body_bytes = self.rounds * messages * self.rows * field.symbol_bytes();
        let powers = Matrix::from_fn(field, queries.len(), self.colluding, |node, degree| {
            field.pow(node as u64, degree as u64)
        });
        let (powers, mut masks) = (Engine::prepare(&powers), Zeroizing::new(Vec::new()));
        let mut values = Buffer::default();
        for done in (0..body_bytes).step_by(MASK_BYTES) {
            let bytes = MASK_BYTES.min(body_bytes - done);
            masks.resize(self.colluding * bytes, 0);
            draw(&mut masks);
            let values = values.reuse(queries.len() * bytes);
            let inputs: Vec<_> = masks.chunks(bytes).collect();
            engine.apply(
                field,
                &powers,
                &inputs,
                &mut values.chunks_mut(bytes).collect::<Vec<_>>(),
            );
            queries
                .iter_mut()
                .zip(values.chunks(bytes))
                .for_each(|(query, values)| query.extend(values));
        }

        for (node, query) in queries.iter_mut().enumerate() {
            let body = &mut query[start..];
            for (round, row) in (0..self.rounds * self.rows).map(|index| index.div_rem(&self.rows))
            {
                let Some(exponent) = self.exponent(round, row) else { continue };
                let power = field.pow(node as u64, exponent as u64);
                for &(message, weight) in weights {
                    let index = (round * messages + message) * self.rows + row;
                    field.set(
                        body,
                        index,
                        field.add(field.get(body, index), field.mul(weight, power)),
                    );
                }
            }
        }
    }

    /// The power of x that lifts a row of the function above the mask in a round, if any does.
    fn exponent(&self, round: usize, row: usize) -> Option<usize> {
        let top = self.spoilt + (round + 1) * self.gain;
        top.checked_sub((self.rows - row) * self.need)
            .filter(|&exponent| exponent >= self.colluding)
    }

    pub fn decoder(self, setting: &Setting) -> Box<dyn WindowDecoder> {
        let (field, nodes, dimension) =
            (self.field, self.multipliers.len(), self.spoilt + self.gain);
        let term = |node: usize, degree: usize| {
            field.mul(self.multipliers[node], field.pow(node as u64, degree as u64))
        };
        let generator = Matrix::from_fn(field, nodes, dimension, term);
        let carry = Matrix::from_fn(field, nodes, 1 + self.gain, |node, column| match column {
            0 => field.pow(node as u64, self.gain as u64),
            _ => term(node, dimension + column - 1),
        });
        // The stripes are what the first K nodes store, since these codes are systematic.
        let to_stripes = Matrix::from_fn(field, setting.code.need(), self.need, term);
        Box::new(StarDecoder {
            word: WordDecoder::new(
                generator,
                Some(self.multipliers.clone()),
                self.spoilt..dimension,
            ),
            carry: Engine::prepare(&carry),
            to_stripes: Engine::prepare(&to_stripes),
            star: self,
            buffers: Default::default(),
        })
    }
}

/// Fills `symbols` with uniform elements.
pub(super) fn draw_symbols(field: Field, symbols: &mut [u8], rng: &mut impl CryptoRng) {
    if field == Field::GF256 {
        return rng.fill_bytes(symbols);
    }
    for index in 0..symbols.len() / field.symbol_bytes() {
        field.set(symbols, index, rng.random_range(0..field.order()));
    }
}

struct StarDecoder {
    star: Star,
    word: WordDecoder,
    /// Horner's rule for each node: from its share of what was known, and a round's coefficients,
    /// to its share of them all in the next round.
    carry: Vec<Vec<u8>>,
    to_stripes: Vec<Vec<u8>>,
    buffers: [Buffer; 5],
}

impl WindowDecoder for StarDecoder {
    fn decode(&mut self, window: Window, faults: &mut Faults) -> Result<&[u8]> {
        let Window { engine, answers, width } = window;
        let Star { field, need, gain, rows, rounds, .. } = self.star;
        let [coefficients, result, known, next, cleaned] = &mut self.buffers;
        let [coefficients, result] =
            [coefficients, result].map(|buffer| buffer.reuse(rows * need * width));
        let [mut known, mut next, cleaned] =
            [known, next, cleaned].map(|buffer| buffer.reuse(answers.len() * width));
        let difference = field.pack(&[1, field.neg(1)]);
        known.fill(0);

        // The rounds yield the coefficients from the top down.
        for (round, learnt) in coefficients.rchunks_mut(gain * width).enumerate() {
            let shares = known.chunks(width).zip(cleaned.chunks_mut(width));
            let word = answers.iter().zip(shares).map(|(answer, (known, cleaned))| {
                let row = &(*answer)?[round * width..][..width];
                if round == 0 {
                    return Some(row);
                }
                engine.multiply(
                    field,
                    &[&difference],
                    &[row, known],
                    &mut [cleaned],
                    Write::Replace,
                );
                Some(&*cleaned)
            });
            let mut outputs: Vec<_> = learnt.chunks_mut(width).collect();
            self.word.decode(engine, &word.collect::<Vec<_>>(), &mut outputs, faults)?;
            if round + 1 < rounds {
                for (carry, (known, next)) in
                    self.carry.iter().zip(known.chunks(width).zip(next.chunks_mut(width)))
                {
                    let inputs: Vec<_> = [known].into_iter().chain(learnt.chunks(width)).collect();
                    engine.multiply(field, &[carry], &inputs, &mut [next], Write::Replace);
                }
                std::mem::swap(&mut known, &mut next);
            }
        }

        for (row, polynomial) in coefficients.chunks(need * width).enumerate() {
            let inputs: Vec<_> = polynomial.chunks(width).collect();
            let stripes = result.chunks_mut(rows * width);
            let mut outputs: Vec<_> =
                stripes.map(|stripe| &mut stripe[row * width..][..width]).collect();
            engine.apply(field, &self.to_stripes, &inputs, &mut outputs);
        }
        Ok(result)
    }
}
