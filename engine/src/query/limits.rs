//! What a node is willing to spend on one query.

use super::{Shape, tags};
use crate::{
    Result,
    error::ensure,
    plan::{Cut, TagShape},
};

/// The limits treat a smaller shard as this size, since most of the work on it is padding.
const SMALL_SHARD: u128 = 16 << 20;
/// The limits treat a narrower row as this wide, since a term on it costs as much.
pub(super) const NARROW_ROW: usize = 64;

/// What one query may cost a node. The defaults admit every query that vsum's own client makes.
///
/// ```
/// let mut limits = vsum_engine::Limits::default();
/// limits.work_ratio = 32;
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The size of a query, which stays in memory while it is answered. Default: 256 MiB.
    pub query_bytes: u64,
    /// The most bytes in one window, whether of the answer or of a stripe, since a window may be held in
    /// memory. Default: 64 MiB.
    pub window_bytes: u64,
    /// Multiplies for each stored symbol. A shard counts as at least 16 MiB, and a row as at least
    /// 64 bytes. Default: 2048.
    pub work_ratio: u64,
    /// The size of an answer, as a multiple of the shard, counted the same way. Default: 256.
    pub answer_ratio: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { query_bytes: 256 << 20, window_bytes: 64 << 20, work_ratio: 2048, answer_ratio: 256 }
    }
}

/// The checks that compiling makes, for a client that must keep within them, or a server that has only
/// the length of a query so far.
pub trait LimitsExt {
    /// Checks the length of a query.
    fn check_query(&self, bytes: u64) -> Result<()>;

    /// Checks the outputs of a dense plan or a look-up. Each costs memory to keep track of, however
    /// narrow it is.
    fn check_dense_outputs(&self, outputs: usize) -> Result<()>;

    /// Checks a plan that has `terms` terms in each window.
    fn check_plan(
        &self,
        windows: (Shape, Cut),
        outputs: usize,
        terms: u128,
        tags: Option<TagShape>,
    ) -> Result<()>;
}

impl LimitsExt for Limits {
    fn check_query(&self, bytes: u64) -> Result<()> {
        let limit = self.query_bytes;
        ensure!(bytes <= limit, Limit, "a query of {bytes} bytes is past the limit of {limit}");
        Ok(())
    }

    fn check_dense_outputs(&self, outputs: usize) -> Result<()> {
        self.check_window(outputs, 2 * NARROW_ROW)
    }

    fn check_plan(
        &self,
        (shape, cut): (Shape, Cut),
        outputs: usize,
        terms: u128,
        tags: Option<TagShape>,
    ) -> Result<()> {
        tags.iter().try_for_each(|tags| self.check_window(tags.count, tags.width))?;
        self.check_window(outputs.max(cut.rows), cut.widest())?;
        let shard = SMALL_SHARD
            .max(shape.messages() as u128 * shape.stripe_bytes().max(NARROW_ROW) as u128);
        let answer = outputs as u128 * cut.columns() as u128;
        let limit = (shard * u128::from(self.answer_ratio)).min(isize::MAX as u128 / 2);
        ensure!(
            answer <= limit,
            Limit,
            "the answer would be {answer} bytes, past the limit of {limit}"
        );
        // An output and a window have a cost even with no terms.
        let steps = terms + outputs as u128 + 1;
        let columns = cut.runs().map(|run| run.windows as u128 * run.width.max(NARROW_ROW) as u128);
        let for_tags =
            tags.map_or(0, |own| tags::terms(shape, own) * own.width.max(NARROW_ROW) as u128);
        let work = steps.saturating_mul(columns.sum()).saturating_add(for_tags).div_ceil(shard);
        let limit = self.work_ratio;
        ensure!(
            work <= limit.into(),
            Limit,
            "the query would take {work} multiplies for each stored symbol, past the limit of {limit}"
        );
        Ok(())
    }
}

impl Limits {
    fn check_window(&self, rows: usize, width: usize) -> Result<()> {
        let window = rows as u128 * width as u128;
        let limit = self.window_bytes;
        ensure!(
            window <= limit.into(),
            Limit,
            "a window would take {window} bytes, past the limit of {limit}"
        );
        Ok(())
    }
}
