//! From a query to a plan, with everything checked on the way.

use std::{fmt, sync::Arc};

use super::{
    AnswerHeader, Header, Kind, Limits, LimitsExt, MAX_ROWS, Query, Shape, ShapeExt,
    frame::{CHECKSUM_BYTES, Format},
    parts, tags,
    vsums::VSums,
};
use crate::{
    Result,
    error::ensure,
    field::FieldExt,
    plan::{Cut, Dense, Map, Part, Sparse, TagShape, Tags, Term},
};

/// A checked query, ready for an [`Engine`](crate::Engine). It borrows what the query borrowed.
pub struct Plan<'a> {
    pub(crate) map: Map<'a>,
    pub(crate) cut: Cut,
    pub(crate) outputs: usize,
    /// The tags, whose sums follow the outputs of the last window in the answer.
    pub(crate) tags: Option<Tags<'a>>,
    /// The terms of all outputs and tags together, in one window.
    pub(crate) terms: u128,
    pub(crate) shape: Shape,
    header: AnswerHeader,
}

impl Plan<'_> {
    /// The size of the answer, with its header.
    pub fn answer_bytes(&self) -> usize {
        AnswerHeader::BYTES + self.outputs * self.cut.columns() + self.tag_bytes()
    }

    pub(crate) fn tag_bytes(&self) -> usize {
        self.tags.as_ref().map_or(0, |tags| tags.shape.answer_bytes())
    }
}

/// What a [`Plan`] shows of itself to a host that has it answered elsewhere, or explains it.
pub trait PlanExt {
    /// The header that a whole shard's answer has, if the plan is for this node.
    fn answer_header(&self, node: usize) -> Result<AnswerHeader>;
    /// The terms of each output of a plan of v-sums. Other plans give none.
    fn sparse_terms(&self) -> Vec<Vec<Term>>;
}

impl PlanExt for Plan<'_> {
    fn answer_header(&self, node: usize) -> Result<AnswerHeader> {
        let meant = self.header.node as usize;
        ensure!(
            meant == node,
            Mismatch,
            "the query is for node {meant}, but this is the shard of node {node}"
        );
        Ok(self.header)
    }

    fn sparse_terms(&self) -> Vec<Vec<Term>> {
        let Map::Sparse(map) = &self.map else { return Vec::new() };
        map.terms(self.shape.field(), self.shape.messages())
    }
}

impl fmt::Debug for Plan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut plan = f.debug_struct("Plan");
        plan.field("rows", &self.cut.rows).field("outputs", &self.outputs).finish_non_exhaustive()
    }
}

impl<'a> Query<'a> {
    /// Checks the query against a store and a node's limits, and turns it into a plan.
    ///
    /// Nothing is copied, and little is allocated: a plan reads its coefficients from the query.
    ///
    /// # Errors
    ///
    /// - [`Mismatch`] if the query is for another store.
    /// - [`Malformed`] if the body does not agree with the header, or either is impossible. A shape
    ///   that no store can have gives the errors of [`Shape::new`].
    /// - [`Limit`] if answering would pass one of the `limits`.
    ///
    /// [`Limit`]: crate::ErrorKind::Limit
    /// [`Malformed`]: crate::ErrorKind::Malformed
    /// [`Mismatch`]: crate::ErrorKind::Mismatch
    pub fn compile(self, shape: Shape, limits: &Limits) -> Result<Plan<'a>> {
        let Self { bytes, header } = self;
        limits.check_query(bytes.len() as u64)?;
        shape.expect(header.shape.parse()?, "query")?;
        let field = shape.field();
        let messages = shape.messages();
        let [rows, width, outputs] =
            [header.rows, header.width, header.outputs].map(|x| x as usize);
        ensure!(
            (1..=MAX_ROWS).contains(&rows)
                && width > 0
                && width.is_multiple_of(field.symbol_bytes()),
            Malformed,
            "the query cuts a window into {rows} rows of {width} bytes; \
             it takes 1 to {MAX_ROWS} rows of whole symbols"
        );
        let mut body = size_of::<Header>()..bytes.len() - CHECKSUM_BYTES;
        let query_checksum = bytemuck::pod_read_unaligned(&bytes[body.end..]);

        let (kind, bytes) = (Kind::parse(header.kind)?, Arc::new(bytes));
        let is_tagged = matches!(kind, Kind::TaggedDense | Kind::TaggedVSums);
        ensure!(!is_tagged || outputs > 0, Malformed, "the query has tags, but no sums");
        let tags = is_tagged.then(|| tags::parse(&bytes, &mut body, shape)).transpose()?;
        let tag_shape = tags.as_ref().map(|tags| tags.shape);

        let (map, terms) = match kind {
            Kind::Dense | Kind::TaggedDense => {
                limits.check_dense_outputs(outputs)?;
                let block = rows * field.symbol_bytes();
                ensure!(
                    outputs.checked_mul(messages * block) == Some(body.len()),
                    Malformed,
                    "the query's length is not that of {outputs} sums over {messages} messages of {rows} rows"
                );
                ensure!(
                    field.holds(&bytes[body.clone()]),
                    Malformed,
                    "the query's coefficients are not in {field}"
                );
                let terms = (body.len() / field.symbol_bytes()) as u128;
                (Map::Dense(Dense::new(bytes, body.start, outputs, messages, block)), terms)
            }
            Kind::VSums | Kind::TaggedVSums => {
                let sums = VSums::parse(bytes, body, shape, rows)?;
                let terms = u128::from(sums.applications()) * messages as u128;
                let sums: Box<dyn Sparse> = Box::new(sums);
                ensure!(
                    sums.outputs() == outputs,
                    Malformed,
                    "the query announces {outputs} sums, but has {}",
                    sums.outputs()
                );
                (Map::Sparse(sums), terms)
            }
            Kind::Parts | Kind::Bins => {
                limits.check_dense_outputs(outputs)?;
                let map = parts::parse(kind, bytes, body, shape)?;
                let all_parts = || map.iter().map(|(part, _)| part);
                ensure!(
                    rows == 1 && all_parts().map(Part::outputs).sum::<u128>() == outputs as u128,
                    Malformed,
                    "a query of parts has one row, and an output for each lane of each sum in each bin"
                );
                let terms = parts::terms(shape.cut(rows, width), all_parts());
                (Map::Parts(map), terms)
            }
            Kind::Everything => {
                ensure!(
                    body.is_empty() && rows == 1 && outputs == messages,
                    Malformed,
                    "a query for everything has no body, one row, and an output for each message"
                );
                (Map::Identity, messages as u128)
            }
        };
        let cut = shape.cut(rows, width);
        limits.check_plan((shape, cut), outputs, terms, tag_shape)?;
        let header = AnswerHeader {
            signature: Format::Answer.signature(),
            node: header.node,
            shape: header.shape,
            query_id: header.id,
            query_checksum,
            first_message: 0,
            end_message: messages as u64,
            body_bytes: (outputs * cut.columns() + tag_shape.map_or(0, TagShape::answer_bytes))
                as u64,
            reserved: [0; 16],
        };
        Ok(Plan {
            map,
            cut,
            outputs,
            tags,
            terms: terms
                + tag_shape.map_or(0, |tags| (tags.count * messages) as u128 * rows as u128),
            shape,
            header,
        })
    }
}
