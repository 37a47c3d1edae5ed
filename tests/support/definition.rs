//! What a query means, read straight from `docs/formats.md`. It shares no code with the compiler.

#![allow(dead_code)]

use vsum::Shape;

use super::reference;

pub const QUERY_HEADER: usize = 88;

pub struct Term {
    pub message: usize,
    pub row: usize,
    pub coefficient: u64,
}

pub struct Definition {
    pub rows: usize,
    pub width: usize,
    pub sums: Vec<Vec<Term>>,
}

fn word(bytes: &[u8], index: usize) -> usize {
    u32::from_le_bytes(bytes[4 * index..][..4].try_into().unwrap()) as usize
}

/// The width of a window's rows.
pub fn width(query: &[u8]) -> usize {
    word(query, 20)
}

impl Definition {
    /// Reads a query that is known to be well formed.
    pub fn of(query: &[u8], shape: Shape) -> Self {
        let (field, messages) = (shape.field(), shape.messages());
        let (rows, body) = (word(query, 19), &query[QUERY_HEADER..query.len() - 8]);
        let term =
            |(index, &coefficient)| Term { message: index / rows, row: index % rows, coefficient };
        let sums = match word(query, 18) {
            1 => reference::unpack(field, body)
                .chunks(messages * rows)
                .map(|sum| sum.iter().enumerate().map(term).collect())
                .collect(),
            2 => v_sums(body, shape),
            _ => (0..messages).map(|message| vec![term((message, &1))]).collect(),
        };
        Self { rows, width: width(query), sums }
    }

    /// Each window's start in a stripe, and the width of its rows.
    pub fn windows(&self, shape: Shape) -> impl Iterator<Item = (usize, usize)> {
        let (stripe, symbol) = (shape.stripe_bytes(), shape.field().symbol_bytes());
        let starts = (0..stripe).step_by(self.rows * self.width);
        starts.map(move |start| {
            (start, self.width.min((stripe - start).div_ceil(self.rows * symbol) * symbol))
        })
    }

    /// The body of the answer.
    pub fn evaluate(&self, shape: Shape, shard: &[u8]) -> Vec<u8> {
        let (stripes, mut answer) =
            (shard.chunks(shape.stripe_bytes()).collect::<Vec<_>>(), Vec::new());
        for (start, width) in self.windows(shape) {
            for terms in &self.sums {
                let row = |term: &Term| {
                    let rest =
                        stripes[term.message].get(start + term.row * width..).unwrap_or_default();
                    &rest[..width.min(rest.len())]
                };
                let (weights, rows): (Vec<_>, Vec<_>) =
                    terms.iter().map(|term| (term.coefficient, row(term))).unzip();
                let mut sum = reference::weighted_sum(shape.field(), &weights, &rows);
                sum.resize(width, 0);
                answer.extend(sum);
            }
        }
        answer
    }
}

fn v_sums(body: &[u8], shape: Shape) -> Vec<Vec<Term>> {
    let (field, functions, basis) = (shape.field(), word(body, 0), word(body, 1));
    let (catalogue, slots) =
        body[4 * (2 + functions)..].split_at(functions * shape.messages() * field.symbol_bytes());
    let catalogue = reference::unpack(field, catalogue);
    let subsets = |size: usize| {
        (0..1usize << functions).filter(|set| set.count_ones() as usize == size).collect::<Vec<_>>()
    };
    let (mut sums, mut first_slot) = (Vec::new(), 0);
    for level in (1..=functions).filter(|level| word(body, 1 + level) > 0) {
        let (smaller, types) = (subsets(level - 1), subsets(level));
        for _ in 0..word(body, 1 + level) {
            for kind in types.iter().filter(|&kind| kind & basis != 0) {
                let mut terms = Vec::new();
                for (place, function) in
                    (0..functions).filter(|function| kind >> function & 1 == 1).enumerate()
                {
                    let slot = word(
                        slots,
                        first_slot + smaller.binary_search(&(kind - (1 << function))).unwrap(),
                    );
                    let weights = catalogue[function * shape.messages()..][..shape.messages()]
                        .iter()
                        .enumerate();
                    terms.extend(weights.filter(|pair| *pair.1 != 0).map(|(message, &weight)| {
                        let coefficient = if (place + (slot >> 31)) % 2 == 1 {
                            reference::neg(field, weight)
                        } else {
                            weight
                        };
                        Term { message, row: slot % (1 << 31), coefficient }
                    }));
                }
                sums.push(terms);
            }
            first_slot += smaller.len();
        }
    }
    sums
}
