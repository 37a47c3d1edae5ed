//! The layout that `listed` and `mixed` share: which rows each node sums.
//!
//! In the paper's example there are 3 nodes, any 2 of which hold the data, and the functions a, b
//! and c, of which c is wanted. A window has 3^3 = 27 rows, numbered here from 1:
//!
//! | level | shift 0       | shift 1       | shift 2       | a bundle has a row for |
//! |-------|---------------|---------------|---------------|------------------------|
//! | 1     | 1, 2, 3, 4    | 5, 6, 7, 8    | 9, 10, 11, 12 | {}                     |
//! | 2     | 13+15, 14+16  | 17+19, 18+20  | 21+23, 22+24  | {b} and {a}            |
//! | 3     | 25            | 26            | 27            | {a,b}                  |
//!
//! Each entry is a *bundle*. Nodes s and s + 1 *hold* the bundles of shift s, so node 0 holds those
//! of shifts 0 and 2. It pairs the bundle 13+15 with row 5, which it does not hold, into an
//! *instance* of three sums: `a13 - b15`, `a5 - c15` and `b5 - c13`. Nodes 1 and 2 send a5 and b5,
//! so the client can take those away and is left with c13 and c15. `docs/schemes.md` goes through
//! the whole example.

use std::ops::Range;

use num_integer::Integer;
use vsum_engine::unstable::{
    algebra::FieldExt,
    bulk::Combination,
    wire::{Slot, Subset, binomial},
};

use crate::{Code, Field, Result, error::error};

/// The limit on the terms in decoding one window, which are about `rows * N * (K + V)`.
const MAX_DECODING_TERMS: usize = 1 << 27;

/// An instance's sums or rows: a formula for each [`Subset`] of some size, in order.
pub(super) type Form = Vec<Combination>;

#[derive(Clone, Copy)]
pub(crate) struct Layout {
    /// N and K in lowest terms, with `k < n`.
    pub n: usize,
    k: usize,
    /// How many functions the wanted one hides among (V).
    pub functions: usize,
    pub rows: usize,
}

/// Some rows that are first used at one level, and by the same K nodes.
#[derive(Clone, Copy)]
pub(crate) struct Bundle {
    /// Says which K nodes hold the bundle: those with `(node - shift) mod n < k`.
    pub shift: usize,
    /// Which of that shift's bundles this is.
    pub copy: usize,
}

impl Layout {
    pub fn new(code: &Code, functions: usize, max_rows: usize) -> Result<Self> {
        let divisor = code.nodes().gcd(&code.need());
        let n = code.nodes() / divisor;
        let k = code.need() / divisor;
        let fits = |functions: usize| {
            let rows =
                n.checked_pow(functions.try_into().ok()?).filter(|&rows| rows <= max_rows)?;
            (n > 1 && rows <= MAX_DECODING_TERMS / (code.nodes() * (code.need() + functions)))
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

    /// How many bundles each shift has at a level B: `k^(V - B) * (n - k)^(B - 1)`.
    fn copies(self, level: usize) -> usize {
        self.k.pow((self.functions - level) as u32) * (self.n - self.k).pow(level as u32 - 1)
    }

    /// Cuts a shift's bundles at a level into runs. Along a run, each holder's [side](Layout::side) bundles
    /// have one shift.
    pub fn alike_bundles(self, level: usize) -> Vec<Range<usize>> {
        let (copies, mut starts) = (self.copies(level), vec![0]);
        if level > 1 {
            let changes = (0..self.instances(level)).step_by(self.copies(level - 1));
            starts.extend(changes.map(|instance| instance % copies));
        }
        starts.push(copies);
        starts.sort_unstable();
        starts.windows(2).map(|ends| ends[0]..ends[1]).filter(|run| !run.is_empty()).collect()
    }

    /// How many instances each node has at a level: one for each bundle that it holds.
    pub fn instances(self, level: usize) -> usize {
        self.k * self.copies(level)
    }

    /// Adds up `each(level)` over all of a node's instances.
    pub fn total(self, each: impl Fn(usize) -> usize) -> usize {
        self.levels().map(|level| self.instances(level) * each(level)).sum()
    }

    /// A bundle's row for the `place`-th of the sets that lack the wanted function. Rows are
    /// numbered by level, then by shift, then by set from the last, then by copy.
    pub fn row(self, level: usize, bundle: Bundle, place: usize) -> usize {
        let places = |level: usize| binomial(self.functions - 1, level - 1);
        let below: usize =
            (1..level).map(|level| self.n * places(level) * self.copies(level)).sum();
        let from_top = places(level) - 1 - place;
        below + (bundle.shift * places(level) + from_top) * self.copies(level) + bundle.copy
    }

    /// The bundle from which a node's instance takes its fresh rows.
    fn fresh(self, node: usize, level: usize, instance: usize) -> Bundle {
        let (round, copy) = instance.div_rem(&self.copies(level));
        Bundle { shift: (node + self.n - round) % self.n, copy }
    }

    /// The bundle of the level below that a node's instance uses as side information.
    pub fn side(self, node: usize, level: usize, instance: usize) -> Bundle {
        let (round, copy) = instance.div_rem(&self.copies(level - 1));
        Bundle { shift: (node + 1 + round) % self.n, copy }
    }

    /// The instance in which a node holds a bundle, if it does.
    pub fn holding(self, node: usize, level: usize, bundle: Bundle) -> Option<usize> {
        let round = (node + self.n - bundle.shift) % self.n;
        (round < self.k).then(|| round * self.copies(level) + bundle.copy)
    }

    /// An instance: a signed row for each set of `level - 1` functions. A set that lacks the
    /// wanted function gets a fresh row, and one that has it gets a row of the side information.
    pub fn slots(
        self,
        wanted: usize,
        node: usize,
        level: usize,
        instance: usize,
    ) -> impl Iterator<Item = Slot> {
        let fresh = self.row(level, self.fresh(node, level, instance), 0);
        let side = (level > 1).then(|| self.row(level - 1, self.side(node, level, instance), 0));
        let copies = self.copies(level);
        let side_copies = self.copies((level - 1).max(1));
        Subset::all(self.functions, level - 1).map(move |set| {
            let place = set.close_gap(wanted).rank();
            match side.filter(|_| set.contains(wanted)) {
                Some(side) => Slot {
                    row: (side - place * side_copies) as u32,
                    negative: set.is_odd_above(wanted),
                },
                None => Slot { row: (fresh - place * copies) as u32, negative: false },
            }
        })
    }
}

/// Adds to `sum` a multiple of another entry of `form`: the one for `set` with the member `leaving`
/// exchanged for `joining`.
///
/// The multiple is `factor`, negated if an odd number of the other members lie between those two.
/// That is the sign which a determinant takes when one of its columns moves past the others.
pub(super) fn add_exchanged(
    field: Field,
    sum: &mut Combination,
    factor: u64,
    form: &[Combination],
    set: Subset,
    (leaving, joining): (usize, usize),
) {
    let rest = set.without(leaving);
    let negative = rest.is_odd_below(leaving) ^ rest.is_odd_below(joining);
    sum.add(field, field.signed(negative, factor), &form[rest.with(joining).rank()]);
}
