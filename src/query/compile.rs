//! From a query to a plan, with everything checked on the way.

use std::fmt;

use super::{
    AnswerHeader, Header, Kind, Limits, Query, Shape,
    frame::{CHECKSUM_BYTES, Format},
    parts,
    vsums::VSums,
};
use crate::{
    Result,
    error::ensure,
    plan::{Cut, Dense, Map, Part, Sparse},
};

/// A checked query, ready for an [`Engine`](crate::Engine). It borrows what the query borrowed.
pub struct Plan<'a> {
    pub(crate) map: Map<'a>,
    pub(crate) cut: Cut,
    pub(crate) outputs: usize,
    /// The terms of all outputs together, in one window.
    #[cfg(feature = "http")]
    pub(crate) terms: u128,
    pub(crate) shape: Shape,
    pub(crate) header: AnswerHeader,
}

impl Plan<'_> {
    pub(crate) fn expect_node(&self, node: usize) -> Result<()> {
        let meant = self.header.node as usize;
        ensure!(
            meant == node,
            Mismatch,
            "the query is for node {meant}, but this is the shard of node {node}"
        );
        Ok(())
    }

    /// The size of the answer, with its header.
    pub fn answer_bytes(&self) -> usize {
        AnswerHeader::BYTES + self.outputs * self.cut.columns()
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
            (1..=Self::MAX_ROWS).contains(&rows)
                && width > 0
                && width.is_multiple_of(field.symbol_bytes()),
            Malformed,
            "the query cuts a window into {rows} rows of {width} bytes; \
             it takes 1 to {} rows of whole symbols",
            Self::MAX_ROWS
        );
        let body = size_of::<Header>()..bytes.len() - CHECKSUM_BYTES;
        let query_checksum = bytemuck::pod_read_unaligned(&bytes[body.end..]);

        let (map, terms) = match Kind::parse(header.kind)? {
            Kind::Dense => {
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
            Kind::VSums => {
                let sums = VSums::parse(bytes, body, shape, rows)?;
                let terms = u128::from(sums.applications) * messages as u128;
                let sums: Box<dyn Sparse> = Box::new(sums);
                ensure!(
                    sums.outputs() == outputs,
                    Malformed,
                    "the query announces {outputs} sums, but has {}",
                    sums.outputs()
                );
                (Map::Sparse(sums), terms)
            }
            kind @ (Kind::Parts | Kind::Bins) => {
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
        limits.check_plan(shape, cut, outputs, terms)?;
        let header = AnswerHeader {
            signature: Format::Answer.signature(),
            node: header.node,
            shape: header.shape,
            query_id: header.id,
            query_checksum,
            first_message: 0,
            end_message: messages as u64,
            body_bytes: (outputs * cut.columns()) as u64,
            reserved: [0; 16],
        };
        Ok(Plan {
            map,
            cut,
            outputs,
            #[cfg(feature = "http")]
            terms,
            shape,
            header,
        })
    }
}
