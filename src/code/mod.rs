//! The MDS code that spreads each message over the nodes.

#[cfg(feature = "client")]
mod locate;
#[cfg(test)]
mod tests;

use std::fmt;

use crate::{
    Engine, Field, Result,
    error::{ensure, error},
    field::Matrix,
};
#[cfg(feature = "client")]
pub(crate) use locate::locate_errors;

/// Checking a caller's generator reduces a matrix for every set of K nodes: at most this much work.
const MAX_CHECK_WORK: u128 = 1 << 30;

/// An (N, K) MDS code. A message is cut into K *stripes*, and each of N nodes stores one
/// combination of them, so that any K nodes hold all of the data.
///
/// ```
/// use vsum::{Code, Field};
///
/// let code = Code::reed_solomon(Field::GF256, 3, 2)?;
/// let coded = code.encode(b"abcdef")?;
/// assert_eq!(code.rebuild(&[(1, &coded[1]), (2, &coded[2])])?, b"abcdef");
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Code {
    family: Family,
    /// Row `i` is what node `i` stores of each stripe.
    generator: Matrix,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    ReedSolomon = 1,
    Cauchy = 2,
    Custom = 3,
}

impl Code {
    /// The most nodes that a code may have. The field's order is a limit too.
    pub const MAX_NODES: usize = 1024;

    /// The systematic Reed-Solomon code on the points 0, 1, 2 and so on, for `nodes` (N) of which
    /// any `need` (K) hold the data.
    ///
    /// Over [`Field::GF256`] it is the default code of the `reed-solomon-erasure` crate.
    pub fn reed_solomon(field: Field, nodes: usize, need: usize) -> Result<Self> {
        check_size(nodes, need)?;
        ensure!(
            nodes as u64 <= field.order(),
            Invalid,
            "{field} has room for {} nodes, not {nodes}",
            field.order()
        );
        // Lagrange's basis, in barycentric form.
        let spans: Vec<_> = (0..nodes).map(|node| span(field, need, node)).collect();
        let weights: Vec<_> = spans[..need].iter().map(|&span| field.inv(span)).collect();
        let generator = Matrix::from_fn(field, nodes, need, |node, stripe| {
            if node < need {
                return u64::from(node == stripe);
            }
            let gap = field.sub(node as u64, stripe as u64);
            field.mul(field.mul(spans[node], weights[stripe]), field.inv(gap))
        });
        Ok(Self { family: Family::ReedSolomon, generator })
    }

    /// The systematic code over [`Field::GF256`] that ISA-L's `gf_gen_cauchy1_matrix` makes.
    pub fn cauchy(nodes: usize, need: usize) -> Result<Self> {
        let field = Field::GF256;
        let plain = Self::reed_solomon(field, nodes, need)?.generator;
        let generator = Matrix::from_fn(field, nodes, need, |node, stripe| {
            if node < need { plain[node][stripe] } else { field.inv((node ^ stripe) as u64) }
        });
        Ok(Self { family: Family::Cauchy, generator })
    }

    /// The caller's own code, from one row of K coefficients for each node. It is refused unless
    /// every K rows are independent.
    ///
    /// [`Scheme::Star`](crate::Scheme::Star) cannot use such a code, nor can liars be located in it.
    pub fn from_generator(field: Field, rows: &[impl AsRef<[u64]>]) -> Result<Self> {
        let (nodes, need) = (rows.len(), rows.first().map_or(0, |row| row.as_ref().len()));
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
        let mut set: Vec<_> = (0..need).collect();
        loop {
            ensure!(
                generator.select(&set).reduce().len() == need,
                Invalid,
                "the generator is not MDS: nodes {set:?} do not hold all of the data"
            );
            let Some(place) = (0..need).rfind(|&place| set[place] < nodes - need + place) else {
                return Ok(Self { family: Family::Custom, generator });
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
    pub fn encode(&self, message: &[u8]) -> Result<Vec<Vec<u8>>> {
        let field = self.field();
        ensure!(field.holds(message), Invalid, "the message is not symbols of {field}");
        let stripe = self.stripe_bytes(message.len());
        let mut padded = message.to_vec();
        padded.resize(stripe * self.need(), 0);
        Ok(apply(&self.generator, &padded.chunks(stripe).collect::<Vec<_>>()))
    }

    /// The padded message, from what any K nodes store of it. Each part names its node.
    pub fn rebuild(&self, parts: &[(usize, impl AsRef<[u8]>)]) -> Result<Vec<u8>> {
        let (field, need) = (self.field(), self.need());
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
        Ok(apply(&self.decoder(&nodes)?, &rows).concat())
    }

    /// The shortest stripe, of at least one whole symbol, of which K hold a message this long.
    pub(crate) fn stripe_bytes(&self, message_bytes: usize) -> usize {
        message_bytes.div_ceil(self.need()).max(1).next_multiple_of(self.field().symbol_bytes())
    }

    pub(crate) fn family(&self) -> Family {
        self.family
    }

    pub(crate) fn generator(&self) -> &Matrix {
        &self.generator
    }

    /// The matrix that takes what these K nodes store to the stripes.
    pub(crate) fn decoder(&self, nodes: &[usize]) -> Result<Matrix> {
        let known = nodes.iter().all(|&node| node < self.nodes());
        let inverse = known.then(|| self.generator.select(nodes).inverse()).flatten();
        inverse
            .ok_or_else(|| error!(Invalid, "{nodes:?} are not different nodes of the {self} code"))
    }

    /// For a code in which node `i` stores a multiple of a polynomial's value at `i`: the multiples.
    pub(crate) fn multipliers(&self) -> Option<Vec<u64>> {
        let (field, nodes) = (self.field(), 0..self.nodes());
        match self.family {
            Family::ReedSolomon => Some(nodes.map(|_| 1).collect()),
            Family::Cauchy => {
                Some(nodes.map(|node| field.inv(span(field, self.need(), node))).collect())
            }
            Family::Custom => None,
        }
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

pub(crate) fn check_size(nodes: usize, need: usize) -> Result<()> {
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
fn span(field: Field, need: usize, node: usize) -> u64 {
    let others = (0..need).filter(|&point| point != node);
    others.fold(1, |product, point| field.mul(product, field.sub(node as u64, point as u64)))
}

fn apply(matrix: &Matrix, rows: &[&[u8]]) -> Vec<Vec<u8>> {
    let mut outputs: Vec<_> = matrix.rows().map(|_| vec![0; rows[0].len()]).collect();
    let mut slices: Vec<_> = outputs.iter_mut().map(Vec::as_mut_slice).collect();
    Engine::default().apply(matrix.field(), &Engine::prepare(matrix), rows, &mut slices);
    outputs
}
