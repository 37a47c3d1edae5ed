//! The layout that `listed` and `mixed` share: which rows each node sums, and how to peel the
//! wanted function out of the sums. `docs/schemes.md` explains the words.

use num_integer::Integer;

use crate::{
    Code, Field, Result,
    error::error,
    field::Matrix,
    plan::{CircuitBuilder, Combination},
    query::{
        subsets::{Subset, binomial, odd_above, odd_below, rank, subsets},
        vsums::Slot,
    },
};

/// A decoding circuit has about `rows * N * (K + V)` terms at most, of 16 bytes each.
const MAX_DECODING_TERMS: usize = 1 << 27;

/// An instance's sums or rows: one for each subset of some size, in the order of their ranks.
pub(super) type Form = Vec<Combination>;

#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// N and K in lowest terms, with `k < n`.
    n: usize,
    k: usize,
    /// V, the number of virtual messages.
    pub functions: usize,
    pub rows: usize,
}

/// A set of fresh rows at some level.
#[derive(Clone, Copy)]
struct Bundle {
    shift: usize,
    copy: usize,
}

impl Layout {
    pub fn new(code: &Code, functions: usize, max_rows: usize) -> Result<Self> {
        let divisor = code.nodes().gcd(&code.need());
        let (n, k) = (code.nodes() / divisor, code.need() / divisor);
        let fits = |functions: usize| {
            let rows =
                n.checked_pow(functions.try_into().ok()?).filter(|&rows| rows <= max_rows)?;
            (n > 1 && rows * code.nodes() * (code.need() + functions) <= MAX_DECODING_TERMS)
                .then_some(rows)
        };
        let rows = fits(functions).ok_or_else(|| {
            let most = (1..).take_while(|&functions| fits(functions).is_some()).count();
            let exact = u32::try_from(functions).ok().and_then(|power| n.checked_pow(power));
            let exact = exact.map_or_else(String::new, |rows| format!(" = {rows}"));
            error!(
                Limit,
                "hiding among {functions} with a {code} code takes {n}^{functions}{exact} rows, and \
                 the limits ({max_rows} rows, {MAX_DECODING_TERMS} decoding terms) allow {most}"
            )
        })?;
        Ok(Self { n, k, functions, rows })
    }

    pub fn levels(self) -> impl Iterator<Item = usize> + Clone {
        1..=self.functions
    }

    /// The bundles of each shift at a level.
    fn copies(self, level: usize) -> usize {
        self.k.pow((self.functions - level) as u32) * (self.n - self.k).pow(level as u32 - 1)
    }

    /// The instances that each node has at a level.
    pub fn instances(self, level: usize) -> usize {
        self.k * self.copies(level)
    }

    /// Adds up `each(level)` over all of a node's instances.
    pub fn total(self, each: impl Fn(usize) -> usize) -> usize {
        self.levels().map(|level| self.instances(level) * each(level)).sum()
    }

    /// A bundle's row for the `place`-th subset without the wanted index.
    fn row(self, level: usize, bundle: Bundle, place: usize) -> usize {
        let places = |level: usize| binomial(self.functions - 1, level - 1);
        let below: usize =
            (1..level).map(|level| self.n * places(level) * self.copies(level)).sum();
        let from_top = places(level) - 1 - place;
        below + (bundle.shift * places(level) + from_top) * self.copies(level) + bundle.copy
    }

    /// The bundle that a node's instance holds.
    fn fresh(self, node: usize, level: usize, instance: usize) -> Bundle {
        let (round, copy) = instance.div_rem(&self.copies(level));
        Bundle { shift: (node + self.n - round) % self.n, copy }
    }

    /// The bundle of the level below that a node's instance uses as side information.
    fn side(self, node: usize, level: usize, instance: usize) -> Bundle {
        let (round, copy) = instance.div_rem(&self.copies(level - 1));
        Bundle { shift: (node + 1 + round) % self.n, copy }
    }

    /// The instance in which a node holds a bundle, if it does.
    fn holding(self, node: usize, level: usize, bundle: Bundle) -> Option<usize> {
        let round = (node + self.n - bundle.shift) % self.n;
        (round < self.k).then(|| round * self.copies(level) + bundle.copy)
    }

    /// An instance: a signed row for each subset of `level - 1` functions.
    pub fn slots(
        self,
        wanted: usize,
        node: usize,
        level: usize,
        instance: usize,
    ) -> impl Iterator<Item = Slot> {
        let fresh = self.row(level, self.fresh(node, level, instance), 0);
        let side = (level > 1).then(|| self.row(level - 1, self.side(node, level, instance), 0));
        let (copies, side_copies) = (self.copies(level), self.copies((level - 1).max(1)));
        subsets(self.functions, level - 1).map(move |set| {
            let place = rank(squeeze(set, wanted));
            match side.filter(|_| set >> wanted & 1 == 1) {
                Some(side) => Slot {
                    row: (side - place * side_copies) as u32,
                    negative: odd_above(set, wanted),
                },
                None => Slot { row: (fresh - place * copies) as u32, negative: false },
            }
        })
    }

    /// The wanted function's K stripes in each row, as `[row][stripe]`. `heard` gives all the sums
    /// of a node's instance at a level.
    pub fn peel(
        self,
        code: &Code,
        wanted: usize,
        builder: &mut CircuitBuilder,
        mut heard: impl FnMut(&mut CircuitBuilder, usize, usize, usize) -> Form,
    ) -> Result<Vec<Vec<Combination>>> {
        let field = code.field();
        let shifts =
            (0..self.n).map(|shift| Holders::new(self, code, shift)).collect::<Result<Vec<_>>>()?;
        let mut peeled = vec![Vec::new(); self.rows];
        let mut below: Vec<Vec<Form>> = Vec::new();
        for level in self.levels() {
            let mut forms = vec![Vec::new(); code.nodes()];
            for (node, forms) in forms.iter_mut().enumerate() {
                forms.extend(
                    (0..self.instances(level))
                        .map(|instance| heard(builder, node, level, instance)),
                );
            }
            // What a node's sum of type `set + wanted` holds of the wanted function alone.
            let cleaned = |node: usize, instance: usize, set: Subset| {
                let sign = |negative| field.signed(negative ^ odd_below(set, wanted), 1);
                let own = &forms[node][instance][rank(set | 1 << wanted)];
                let mut value = Combination::sum(field, [(sign(false), own)]);
                if level > 1 {
                    let side = self.side(node, level, instance);
                    let Holders { nodes, recode, .. } = &shifts[side.shift];
                    for (&holder, &factor) in nodes.iter().zip(&recode[node]) {
                        let instance =
                            self.holding(holder, level - 1, side).expect("it is a holder");
                        let factor = field.mul(factor, sign(!odd_above(set, wanted)));
                        value.add(field, factor, &below[holder][instance][rank(set)]);
                    }
                }
                value
            };
            for (shift, holders) in shifts.iter().enumerate() {
                for bundle in (0..self.copies(level)).map(|copy| Bundle { shift, copy }) {
                    for (place, set) in subsets(self.functions - 1, level - 1).enumerate() {
                        let coded = holders.nodes.iter().map(|&node| {
                            let instance =
                                self.holding(node, level, bundle).expect("it is a holder");
                            builder.store(cleaned(node, instance, spread(set, wanted)))
                        });
                        peeled[self.row(level, bundle, place)] =
                            holders.decode(field, &coded.collect::<Vec<_>>());
                    }
                }
            }
            below = forms;
        }
        Ok(peeled)
    }
}

/// The K nodes that hold the bundles of one shift.
struct Holders {
    nodes: Vec<usize>,
    /// From their symbols to the stripes.
    decoder: Matrix,
    /// From their symbols to every node's.
    recode: Matrix,
}

impl Holders {
    fn new(layout: Layout, code: &Code, shift: usize) -> Result<Self> {
        let holds = |&node: &usize| layout.holding(node, 1, Bundle { shift, copy: 0 }).is_some();
        let nodes: Vec<_> = (0..code.nodes()).filter(holds).collect();
        let decoder = code.decoder(&nodes)?;
        Ok(Self { nodes, recode: code.generator().times(&decoder), decoder })
    }

    fn decode(&self, field: Field, coded: &[Combination]) -> Vec<Combination> {
        self.decoder
            .rows()
            .map(|row| Combination::sum(field, row.iter().copied().zip(coded)))
            .collect()
    }
}

/// Drops `index` from the numbering.
fn squeeze(set: Subset, index: usize) -> Subset {
    set >> (index + 1) << index | set & ((1 << index) - 1)
}

/// Undoes [`squeeze`], leaving `index` out of the set.
fn spread(set: Subset, index: usize) -> Subset {
    set >> index << (index + 1) | set & ((1 << index) - 1)
}

/// Adds to `sum` the entry of `form` for `set` with `leaving` exchanged for `joining`, times
/// `factor` and the sign of that exchange in the exterior algebra.
pub(super) fn add_exchanged(
    field: Field,
    sum: &mut Combination,
    factor: u64,
    form: &[Combination],
    set: Subset,
    (leaving, joining): (usize, usize),
) {
    let rest = set ^ 1 << leaving;
    let negative = odd_below(rest, leaving) ^ odd_below(rest, joining);
    sum.add(field, field.signed(negative, factor), &form[rank(rest | 1 << joining)]);
}
