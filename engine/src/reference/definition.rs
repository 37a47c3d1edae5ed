//! What a query means, read straight from `docs/formats.md`. It shares no code with the compiler.

use aes::{
    Aes128,
    cipher::{BlockCipherEncrypt, KeyInit},
};

use crate::{Query, Shape, reference::arithmetic as reference};

/// The bytes before a query's body.
pub const QUERY_HEADER: usize = 88;

/// One row of one message, times a coefficient.
pub struct Term {
    /// The message that the row is from.
    pub message: usize,
    /// The row's index in a window.
    pub row: usize,
    /// What the row is multiplied by.
    pub coefficient: u64,
}

/// A query, with every sum written out term by term.
pub struct Definition {
    /// Rows in a window.
    pub rows: usize,
    /// Bytes in a row.
    pub width: usize,
    /// The terms of each output.
    pub sums: Vec<Vec<Term>>,
    /// The width of any tags, and the terms of each.
    pub tags: (usize, Vec<Vec<Term>>),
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
        let field = shape.field();
        let messages = shape.messages();
        let rows = word(query, 19);
        let mut body = &query[QUERY_HEADER..query.len() - 8];
        let dense = |symbols: &[u8], rows: usize| {
            let term = |(index, &coefficient): (usize, &u64)| Term {
                message: index / rows,
                row: index % rows,
                coefficient,
            };
            let sum = |sum: &[u64]| sum.iter().enumerate().map(term).collect();
            reference::unpack(field, symbols).chunks(messages * rows).map(sum).collect()
        };
        let mut tags = (0, Vec::new());
        if matches!(word(query, 18), 6 | 7) {
            let sizes = body.split_off(body.len() - 8..).unwrap();
            let rows = shape.stripe_bytes().div_ceil(word(sizes, 1));
            let bytes = word(sizes, 0) * messages * rows * field.symbol_bytes();
            tags = (word(sizes, 1), dense(body.split_off(body.len() - bytes..).unwrap(), rows));
        }
        let sums = match word(query, 18) {
            1 | 6 => dense(body, rows),
            2 | 7 => v_sums(body, shape),
            kind @ (4 | 5) => parts(body, shape, kind == 5),
            _ => (0..messages)
                .map(|message| vec![Term { message, row: 0, coefficient: 1 }])
                .collect(),
        };
        Self { rows, width: width(query), sums, tags }
    }

    /// Each window's start in a stripe, and the width of its rows.
    pub fn windows(&self, shape: Shape) -> impl Iterator<Item = (usize, usize)> {
        let stripe = shape.stripe_bytes();
        let symbol = shape.field().symbol_bytes();
        let starts = (0..stripe).step_by(self.rows * self.width);
        starts.map(move |start| {
            (start, self.width.min((stripe - start).div_ceil(self.rows * symbol) * symbol))
        })
    }

    /// The body of the answer.
    pub fn evaluate(&self, shape: Shape, shard: &[u8]) -> Vec<u8> {
        let stripes = shard.chunks(shape.stripe_bytes()).collect::<Vec<_>>();
        let mut answer = Vec::new();
        let windows = self.windows(shape).map(|(start, width)| (start, width, &self.sums));
        for (start, width, sums) in windows.chain([(0, self.tags.0, &self.tags.1)]) {
            for terms in sums {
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
    let field = shape.field();
    let functions = word(body, 0);
    let basis = word(body, 1);
    let (catalogue, slots) =
        body[4 * (2 + functions)..].split_at(functions * shape.messages() * field.symbol_bytes());
    let catalogue = reference::unpack(field, catalogue);
    let subsets = |size: usize| {
        (0..1usize << functions).filter(|set| set.count_ones() as usize == size).collect::<Vec<_>>()
    };
    let mut sums = Vec::new();
    let mut first_slot = 0;
    for level in (1..=functions).filter(|level| word(body, 1 + level) > 0) {
        let smaller = subsets(level - 1);
        let types = subsets(level);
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

fn parts(mut body: &[u8], shape: Shape, has_bins: bool) -> Vec<Vec<Term>> {
    let field = shape.field();
    let mut outputs = Vec::new();
    while !body.is_empty() {
        let header = body.split_off(..if has_bins { 40 } else { 20 }).unwrap();
        let [first, count, lanes, sums, form] = [0, 1, 2, 3, 4].map(|index| word(header, index));
        let groups = count.div_ceil(lanes);
        let bytes =
            [groups * field.symbol_bytes(), groups.div_ceil(8), key_bytes(groups)][form - 1];
        let bins = if has_bins { word(header, 5) } else { 1 };
        let start = outputs.len();
        outputs.resize_with(start + bins * sums * lanes, Vec::new);
        let bin_of = |group| if has_bins { bin(&header[24..], bins, group) } else { 0 };
        let bin_of: Vec<_> = (0..groups).map(bin_of).collect();
        for sum in 0..sums {
            let written = body.split_off(..bytes).unwrap();
            let coefficients: Vec<_> = match form {
                1 => reference::unpack(field, written),
                2 => (0..groups)
                    .map(|group| u64::from(written[group / 8] >> (group % 8) & 1))
                    .collect(),
                _ => point_bits(written, groups),
            };
            for place in 0..count {
                let (group, lane) = (place / lanes, place % lanes);
                let term =
                    Term { message: first + place, row: 0, coefficient: coefficients[group] };
                outputs[start + (bin_of[group] * sums + sum) * lanes + lane].push(term);
            }
        }
    }
    outputs
}

/// The bin that a group falls into.
pub fn bin(seed: &[u8], bins: usize, group: usize) -> usize {
    let mut block = (group as u128 / 4).to_le_bytes().into();
    Aes128::new_from_slice(seed).unwrap().encrypt_block(&mut block);
    ((word(&block, group % 4) as u64 * bins as u64) >> 32) as usize
}

/// The length of a point key for so many groups.
pub fn key_bytes(groups: usize) -> usize {
    32 + 17 * (0..).find(|depth| 128 << depth >= groups).unwrap()
}

/// A point key's first bits, each leaf by its own walk from the root.
pub fn point_bits(key: &[u8], count: usize) -> Vec<u64> {
    let number = |bytes: &[u8]| u128::from_le_bytes(bytes[..16].try_into().unwrap());
    let stretch = |name: &[u8; 16], node: u128| {
        let mut block = (node & !1).to_le_bytes().into();
        Aes128::new(name.into()).encrypt_block(&mut block);
        number(&block) ^ (node & !1)
    };
    let depth = (key.len() - 32) / 17;
    let leaf = |index: usize| {
        let mut node = number(key);
        for level in 0..depth {
            let turn = index >> (depth - 1 - level) & 1;
            let correction = &key[16 + 17 * level..];
            let fix = (number(correction) & !1) | u128::from(correction[16] >> turn & 1);
            node = stretch([b"vsum point left ", b"vsum point right"][turn], node)
                ^ ((node & 1) * fix);
        }
        stretch(b"vsum point leaf ", node) ^ ((node & 1) * number(&key[key.len() - 16..]))
    };
    let leaves = (0..count.div_ceil(128)).map(leaf);
    leaves.flat_map(|leaf| (0..128).map(move |bit| (leaf >> bit & 1) as u64)).take(count).collect()
}

/// A query of kind 4 with these parts: each is its first message, its number of messages, lanes,
/// sums and form. `fill` is given the form and room for a part's coefficients.
pub fn parts_query(
    shape: Shape,
    width: usize,
    parts: &[[usize; 5]],
    fill: impl FnMut(usize, &mut [u8]),
) -> Vec<u8> {
    bins_query(shape, width, parts, &[], fill)
}

/// Like [`parts_query`], and of kind 5 if `bins` has a number of bins for each part. `fill` is given
/// the form 0 for a seed.
pub fn bins_query(
    shape: Shape,
    width: usize,
    parts: &[[usize; 5]],
    bins: &[usize],
    mut fill: impl FnMut(usize, &mut [u8]),
) -> Vec<u8> {
    let words = |words: &[usize]| {
        words.iter().flat_map(|&word| (word as u32).to_le_bytes()).collect::<Vec<_>>()
    };
    let each = parts.iter().zip(bins.iter().chain(std::iter::repeat(&1)));
    let outputs = each.clone().map(|(part, bins)| part[2] * part[3] * bins).sum();
    let mut query = Query::dense(shape, 0, &[[]; 0]).unwrap().as_bytes()[..72].to_vec();
    query.extend(words(&[if bins.is_empty() { 4 } else { 5 }, 1, width, outputs]));
    for (part @ &[_, count, lanes, sums, form], &own_bins) in each {
        query.extend(words(part));
        if !bins.is_empty() {
            let mut seed = [0; 16];
            fill(0, &mut seed);
            query.extend([&words(&[own_bins])[..], &seed].concat());
        }
        let groups = count.div_ceil(lanes);
        let bytes = [groups * shape.field().symbol_bytes(), groups.div_ceil(8), key_bytes(groups)]
            [form - 1];
        let mut coefficients = vec![0; sums * bytes];
        fill(form, &mut coefficients);
        query.extend(coefficients);
    }
    crate::query::frame::seal(query)
}
