//! The MDS code that spreads each message over the nodes.

use std::fmt;

use crate::{
    Engine, Field, Result,
    error::{ensure, error},
    field::{FieldExt, Matrix},
    run::{EngineExt, extend},
};

/// The limit on the work of checking a caller's generator, which row-reduces a matrix for every set
/// of K nodes.
const MAX_CHECK_WORK: u128 = 1 << 30;

/// The bytes of each stripe that are coded at a time. They are few enough to stay in cache.
const TILE: usize = 16 << 10;

/// An (N, K) MDS code. A message is cut into K *stripes*, and each of N nodes stores one
/// combination of them, so that any K nodes hold all of the data.
///
/// ```
/// use vsum_engine::{Code, Field};
///
/// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
/// let coded = code.encode(b"abcdef")?;
/// assert_eq!(code.rebuild(&[(1, &coded[1]), (2, &coded[2])])?, b"abcdef");
/// # Ok::<(), vsum_engine::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Code {
    family: Family,
    /// Row `i` has the factor of each stripe in what node `i` stores.
    generator: Matrix,
    /// The generator's last rows, packed as symbols: those of the nodes that store no plain stripe.
    coding_rows: Vec<Vec<u8>>,
}

/// The constructor that made a [`Code`]. The numbers are those in a shard's header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    /// [`Code::reed_solomon`]
    ReedSolomon = 1,
    /// [`Code::cauchy`]
    Cauchy = 2,
    /// [`Code::from_generator`]
    Custom = 3,
    /// [`Code::zfec`]
    Zfec = 4,
}

impl Family {
    /// The point at which each node evaluates the polynomials.
    fn points(self, field: Field, nodes: usize) -> Vec<u64> {
        let point = |node: u64| match (self, node) {
            (Self::Zfec, 1..) => field.pow(2, node - 1),
            _ => node,
        };
        (0..nodes as u64).map(point).collect()
    }
}

/// What a node of a Reed-Solomon code stores: a polynomial's value at a point, times a fixed factor.
#[derive(Debug, Clone, Copy)]
pub struct Evaluation {
    /// Where the polynomial is evaluated.
    pub point: u64,
    /// What its value is multiplied by.
    pub factor: u64,
}

impl Code {
    /// The most nodes that a code may have. The field's order is a limit too.
    pub const MAX_NODES: usize = 1024;

    fn new(family: Family, generator: Matrix) -> Self {
        let plain = if family == Family::Custom { 0 } else { generator.width() };
        let coding_rows = generator.rows().skip(plain).map(|row| generator.field().pack(row));
        Self { family, coding_rows: coding_rows.collect(), generator }
    }

    /// The systematic Reed-Solomon code on the points 0, 1, 2 and so on, for `nodes` (N) of which
    /// any `need` (K) hold the data.
    ///
    /// Over [`Field::GF256`] it is the default code of the `reed-solomon-erasure` crate.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] unless 1 <= K <= N, and N is at most the order of the field.
    /// - [`Limit`] if N is past [`Code::MAX_NODES`].
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn reed_solomon(field: Field, nodes: usize, need: usize) -> Result<Self> {
        Self::on_points(Family::ReedSolomon, field, nodes, need)
    }

    /// The code of zfec, and so of Tahoe-LAFS: systematic Reed-Solomon over [`Field::GF256`], on the
    /// points 0, 1, 2, 4, 8 and so on.
    ///
    /// # Errors
    ///
    /// As [`Code::reed_solomon`] over that field, which has room for 256 nodes.
    pub fn zfec(nodes: usize, need: usize) -> Result<Self> {
        Self::on_points(Family::Zfec, Field::GF256, nodes, need)
    }

    fn on_points(family: Family, field: Field, nodes: usize, need: usize) -> Result<Self> {
        check_size(nodes, need)?;
        ensure!(
            nodes as u64 <= field.order(),
            Invalid,
            "{field} has room for {} nodes, not {nodes}",
            field.order()
        );
        // The factor of stripe `s` is the polynomial that is 1 at point `s` and 0 at the other systematic
        // points. The barycentric form gives each of its values in constant time.
        let points = family.points(field, nodes);
        let spans: Vec<_> =
            points.iter().map(|&point| span(field, &points[..need], point)).collect();
        let weights: Vec<_> = spans[..need].iter().map(|&span| field.inv(span)).collect();
        let generator = Matrix::from_fn(field, nodes, need, |node, stripe| {
            if node < need {
                return u64::from(node == stripe);
            }
            let gap = field.sub(points[node], points[stripe]);
            field.mul(field.mul(spans[node], weights[stripe]), field.inv(gap))
        });
        Ok(Self::new(family, generator))
    }

    /// The systematic code over [`Field::GF256`] that ISA-L's `gf_gen_cauchy1_matrix` makes.
    ///
    /// # Errors
    ///
    /// As [`Code::reed_solomon`] over that field, which has room for 256 nodes.
    pub fn cauchy(nodes: usize, need: usize) -> Result<Self> {
        let field = Field::GF256;
        let plain = Self::reed_solomon(field, nodes, need)?.generator;
        let generator = Matrix::from_fn(field, nodes, need, |node, stripe| {
            if node < need { plain[node][stripe] } else { field.inv((node ^ stripe) as u64) }
        });
        Ok(Self::new(Family::Cauchy, generator))
    }

    /// The caller's own code, from one row of K coefficients for each node. It is refused unless
    /// every K rows are independent.
    ///
    /// Such a code has no evaluation points, which the scheme `star` and the locating of liars need.
    ///
    /// # Errors
    ///
    /// - [`Invalid`] unless there are N rows of K elements of the field, with 1 <= K <= N, and every K
    ///   rows are independent.
    /// - [`Limit`] if N is past [`Code::MAX_NODES`], or there are too many sets of K rows to check.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    /// [`Limit`]: crate::ErrorKind::Limit
    pub fn from_generator(field: Field, rows: &[impl AsRef<[u64]>]) -> Result<Self> {
        let nodes = rows.len();
        let need = rows.first().map_or(0, |row| row.as_ref().len());
        check_size(nodes, need)?;
        for (node, row) in rows.iter().map(AsRef::as_ref).enumerate() {
            ensure!(
                row.len() == need && row.iter().all(|&x| x < field.order()),
                Invalid,
                "row {node} of the generator is not {need} elements of {field}"
            );
        }
        let sets = (0..need.min(nodes - need) as u128)
            .try_fold(1u128, |sets, i| Some(sets.checked_mul(nodes as u128 - i)? / (i + 1)));
        ensure!(
            sets.is_some_and(|sets| sets <= MAX_CHECK_WORK / (need as u128 + 8).pow(3)),
            Limit,
            "a ({nodes},{need}) generator has too many sets of {need} nodes to check that it is MDS"
        );
        let generator =
            Matrix::from_fn(field, nodes, need, |node, stripe| rows[node].as_ref()[stripe]);
        // This goes through every set of K nodes, in lexicographic order.
        let mut set: Vec<_> = (0..need).collect();
        loop {
            ensure!(
                generator.select(&set).reduce().len() == need,
                Invalid,
                "the generator is not MDS: nodes {set:?} do not hold all of the data"
            );
            let Some(place) = (0..need).rfind(|&place| set[place] < nodes - need + place) else {
                return Ok(Self::new(Family::Custom, generator));
            };
            let next = set[place] + 1;
            set[place..].iter_mut().zip(next..).for_each(|(node, next)| *node = next);
        }
    }

    /// The field of the data.
    pub fn field(&self) -> Field {
        self.generator.field()
    }

    /// N, the number of nodes.
    pub fn nodes(&self) -> usize {
        self.generator.height()
    }

    /// K, the number of nodes that hold all of the data between them.
    pub fn need(&self) -> usize {
        self.generator.width()
    }

    /// What each node stores of one message, which is padded with zeros to K equal stripes.
    ///
    /// # Errors
    ///
    /// [`Invalid`] if the message is not whole symbols of the field.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn encode(&self, message: &[u8]) -> Result<Vec<Vec<u8>>> {
        let field = self.field();
        ensure!(field.holds(message), Invalid, "the message is not symbols of {field}");
        let stripe = self.stripe_bytes(message.len());
        let engine = Engine::default();
        let rows = self.need() + self.coding_rows.len();
        let mut rows: Vec<_> = (0..rows).map(|_| Vec::with_capacity(stripe)).collect();
        let (stripes, coded) = rows.split_at_mut(self.need());
        // Copying and coding a tile at a time reads the message from memory only once.
        for start in (0..stripe).step_by(TILE) {
            let end = stripe.min(start + TILE);
            for (index, row) in stripes.iter_mut().enumerate() {
                let [from, to] = [start, end].map(|at| message.len().min(index * stripe + at));
                row.extend_from_slice(&message[from..to]);
                row.resize(end, 0);
            }
            let inputs: Vec<_> = stripes.iter().map(|row| &row[start..]).collect();
            let mut outputs: Vec<_> =
                coded.iter_mut().map(|row| extend(row, end - start)).collect();
            engine.apply(field, &self.coding_rows, &inputs, &mut outputs);
        }
        // A custom generator codes every node, so the plain stripes in front are dropped.
        rows.drain(..rows.len() - self.nodes());
        Ok(rows)
    }

    /// The padded message, from what any K nodes store of it. Each part names its node.
    ///
    /// # Errors
    ///
    /// [`Invalid`] unless the first K parts are from different nodes of this code, and are symbols of
    /// the field, all of one length that is not zero.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn rebuild(&self, parts: &[(usize, impl AsRef<[u8]>)]) -> Result<Vec<u8>> {
        let field = self.field();
        let need = self.need();
        ensure!(
            parts.len() >= need,
            Invalid,
            "{} parts are fewer than the {need} needed",
            parts.len()
        );
        let (nodes, rows): (Vec<_>, Vec<_>) =
            parts[..need].iter().map(|(node, part)| (*node, part.as_ref())).unzip();
        ensure!(
            rows.iter()
                .all(|row| !row.is_empty() && row.len() == rows[0].len() && field.holds(row)),
            Invalid,
            "the parts are not symbols of {field}, all of one length"
        );
        let decoder = self.decoder(&nodes)?.packed_rows();
        let mut message = vec![0; need * rows[0].len()];
        let mut stripes: Vec<_> = message.chunks_mut(rows[0].len()).collect();
        Engine::default().apply(field, &decoder, &rows, &mut stripes);
        Ok(message)
    }
}

/// The linear algebra behind a [`Code`].
pub trait CodeExt {
    /// The length of the stripes of a message this long: a K-th of it, rounded up to whole symbols, and
    /// at least one symbol.
    fn stripe_bytes(&self, message_bytes: usize) -> usize;
    /// How the generator was made.
    fn family(&self) -> Family;
    /// Row `i` has the factor of each stripe in what node `i` stores.
    fn generator(&self) -> &Matrix;
    /// The matrix that takes what these K nodes store back to the stripes.
    fn decoder(&self, nodes: &[usize]) -> Result<Matrix>;
    /// Each node's evaluation point and factor, or `None` for a custom generator.
    fn evaluations(&self) -> Option<Vec<Evaluation>>;
}

impl CodeExt for Code {
    fn stripe_bytes(&self, message_bytes: usize) -> usize {
        message_bytes.div_ceil(self.need()).max(1).next_multiple_of(self.field().symbol_bytes())
    }

    fn family(&self) -> Family {
        self.family
    }

    fn generator(&self) -> &Matrix {
        &self.generator
    }

    fn decoder(&self, nodes: &[usize]) -> Result<Matrix> {
        let known = nodes.iter().all(|&node| node < self.nodes());
        let inverse = known.then(|| self.generator.select(nodes).inverse()).flatten();
        inverse
            .ok_or_else(|| error!(Invalid, "{nodes:?} are not different nodes of the {self} code"))
    }

    fn evaluations(&self) -> Option<Vec<Evaluation>> {
        let field = self.field();
        let points = self.family.points(field, self.nodes());
        let factor = |point| match self.family {
            Family::ReedSolomon | Family::Zfec => Some(1),
            Family::Cauchy => Some(field.inv(span(field, &points[..self.need()], point))),
            Family::Custom => None,
        };
        points.iter().map(|&point| Some(Evaluation { point, factor: factor(point)? })).collect()
    }
}

impl fmt::Display for Code {
    /// Writes `(N,K)`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({},{})", self.nodes(), self.need())
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {self} over {}", self.family, self.field())
    }
}

/// Refuses an N and a K that no code can have.
pub fn check_size(nodes: usize, need: usize) -> Result<()> {
    ensure!(
        (1..=nodes).contains(&need),
        Invalid,
        "a code needs 1 <= K <= N, but K is {need} and N is {nodes}"
    );
    ensure!(
        nodes <= Code::MAX_NODES,
        Limit,
        "{nodes} nodes are past the limit of {}",
        Code::MAX_NODES
    );
    Ok(())
}

/// The product of the differences from a node's point to the other systematic points.
fn span(field: Field, systematic: &[u64], node_point: u64) -> u64 {
    let others = systematic.iter().filter(|&&point| point != node_point);
    others.fold(1, |product, &point| field.mul(product, field.sub(node_point, point)))
}
