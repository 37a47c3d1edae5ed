//! Answers that a host advances a step at a time, so that it can take turns among them.

use super::answer::Body;
use crate::{
    Engine, Plan, Result, Shard,
    kernel::Write,
    plan::{CoefficientEncoding, Map},
    run::Buffer,
};

/// An answer that has been computed up to some window.
pub struct SteppedAnswer<'a> {
    plan: Plan<'a>,
    /// The windows answered so far.
    done: usize,
    /// The tags of those windows. They end the last step.
    tags: Buffer,
}

impl<'a> SteppedAnswer<'a> {
    /// Checks that the plan is for this shard. It gives the answer at its start, and the header that is
    /// sent before the first step.
    pub fn start(plan: Plan<'a>, shard: &Shard) -> Result<(Self, Vec<u8>)> {
        let header = shard.answer_header(&plan)?;
        Ok((Self { tags: Buffer::zeroed(plan.tag_bytes()), plan, done: 0 }, header))
    }

    /// The memory that answering a plan takes, if the host holds this many of its steps at a time.
    pub fn memory(plan: &Plan, engine: &Engine, steps: usize) -> usize {
        let step = engine.next_step(&[plan], 0).map_or(0, |windows| plan.step_bytes(windows));
        // Beside the tags that are sent, the answer and each thread have a running total of them.
        let totals = (engine.threads() + 1) * plan.tag_bytes();
        let for_templates = match &plan.map {
            Map::Sparse(map) => map.template_sizes()[0],
            _ => 0,
        };
        plan.answer_bytes().min(steps * step + plan.tag_bytes()) + totals + for_templates
    }

    /// Whether every step has been computed.
    pub fn is_finished(&self) -> bool {
        self.plan.outputs == 0 || self.done == self.plan.cut.windows()
    }

    /// The work of the whole answer, as a number of sums over the shard.
    pub fn sums(&self) -> usize {
        let rows = self.plan.shape.messages() * self.plan.cut.rows;
        self.plan.terms.div_ceil(rows as u128).max(1) as usize
    }

    /// An estimate of the cost of one window, in bytes multiplied by a dense plan.
    pub fn window_work(&self) -> u128 {
        let width = self.plan.cut.widest();
        let term = match &self.plan.map {
            // The address of a sparse term must be worked out.
            Map::Sparse(_) => 2 * width.max(128),
            // Sums that select by bits share their additions, unless they have bins.
            Map::Parts(map)
                if map.iter().all(|(part, _)| {
                    part.encoding != CoefficientEncoding::Symbols && part.bins.count == 1
                }) =>
            {
                width.max(64) / 4
            }
            _ => width.max(64),
        };
        self.plan.terms * term as u128
    }

    /// Whether the next steps of two answers over one shard can be a single pass.
    pub fn shares_pass_with(&self, other: &Self) -> bool {
        matches!(
            (&self.plan.map, &other.plan.map),
            (Map::Dense(_), Map::Dense(_)) | (Map::Parts(_), Map::Parts(_))
        ) && (self.plan.cut, self.done) == (other.plan.cut, other.done)
    }

    /// Computes the next step of each answer in one pass, and gives their bytes. If it fails, every answer
    /// is left as it was.
    ///
    /// # Panics
    /// Unless the answers are unfinished, and the others [share a pass](Self::shares_pass_with) with the first.
    pub fn step(engine: &Engine, answers: &mut [&mut Self], shard: &Shard) -> Result<Vec<Buffer>> {
        assert!(answers[1..].iter().all(|other| other.shares_pass_with(answers[0])));
        let plans: Vec<_> = answers.iter().map(|answer| &answer.plan).collect();
        plans.iter().try_for_each(|plan| shard.answer_header(plan).map(drop))?;
        let windows = engine.next_step(&plans, answers[0].done).expect("they are unfinished");
        let is_last = windows.end == plans[0].cut.windows();
        let room = |plan: &&Plan| {
            let for_tags = if is_last { plan.tag_bytes() } else { 0 };
            Buffer::zeroed(plan.step_bytes(windows.clone()) + for_tags)
        };
        let mut steps: Vec<_> = plans.iter().map(room).collect();
        let mut bodies: Vec<_> = (answers.iter_mut().zip(&mut steps))
            .map(|(Self { plan, tags, .. }, step)| Body {
                plan,
                sums: &mut step[..plan.step_bytes(windows.clone())],
                tags,
            })
            .collect();
        engine.answer_step(&mut bodies, shard, windows.clone(), Write::Replace)?;
        for (answer, step) in answers.iter_mut().zip(&mut steps) {
            answer.done = windows.end;
            if is_last {
                step[answer.plan.step_bytes(windows.clone())..].copy_from_slice(&answer.tags);
            }
        }
        Ok(steps)
    }
}
