//! Evaluates look-ups. Parts that have the same range of messages and the same group size share one
//! pass over the input, even if they come from different queries.

mod binned;
mod plain;
mod walk;

use self::walk::Walk;
use super::{Engine, Input, Order, shared::SharedPass, trials::Profile};
use crate::{
    Field, Result,
    kernel::Write,
    plan::{CoefficientEncoding, Cut, Part, Parts, Run},
};

pub(super) struct Batch<'a> {
    field: Field,
    maps: &'a [&'a Parts<'a>],
    heights: Vec<usize>,
}

impl<'a> Batch<'a> {
    pub fn new(field: Field, maps: &'a [&'a Parts<'a>]) -> Self {
        let height = |map: &&Parts| map.iter().map(|(part, _)| part.outputs() as usize).sum();
        Self { field, maps, heights: maps.iter().map(height).collect() }
    }
}

/// A part, with its outputs in one window.
struct Task<'a> {
    part: &'a Part,
    /// The coefficients of all the part's sums.
    coefficients: &'a [u8],
    output: &'a mut [u8],
}

impl Task<'_> {
    /// Parts with the same id read the same rows with the same kernel, and so can share a pass.
    fn pass_id(&self) -> impl Ord + use<> {
        let Part { messages, lanes, encoding, bins, .. } = self.part;
        let multiplies = *encoding == CoefficientEncoding::Symbols;
        (messages.start, messages.end, *lanes, multiplies, bins.count > 1)
    }
}

impl SharedPass for Batch<'_> {
    fn field(&self) -> Field {
        self.field
    }

    fn heights(&self) -> &[usize] {
        &self.heights
    }

    fn profile(&self, cut: Cut) -> Option<Profile> {
        let parts = || self.maps.iter().flat_map(|map| map.iter()).map(|(part, _)| part);
        let largest = parts().max_by_key(|part| part.messages.len())?;
        let alike = parts().filter(|part| part.messages == largest.messages);
        let multiplies = largest.encoding == CoefficientEncoding::Symbols;
        let row_bytes = largest.lanes * cut.widest();
        let profile = Profile {
            name: if multiplies { "groups times symbols" } else { "selected groups" },
            sums: alike.map(|part| part.sums).sum(),
            row_bytes,
            messages_per_job: largest.lanes
                * plain::groups_per_job(multiplies, Order::Sorted, row_bytes),
        };
        // The order makes no difference to how bins are filled, so a pass with bins is not timed.
        parts().all(|part| part.bins.count == 1).then_some(profile)
    }

    fn window(
        &self,
        engine: &Engine,
        _: usize,
        Run { width, .. }: Run,
        input: &Input,
        outputs: Vec<&mut [u8]>,
        write: Write,
    ) -> Result<()> {
        let mut tasks = Vec::new();
        for (map, mut rest) in self.maps.iter().zip(outputs) {
            if write != Write::Add {
                rest.fill(0);
            }
            for (part, coefficients) in map.iter() {
                let output;
                (output, rest) = rest.split_at_mut(part.outputs() as usize * width);
                tasks.push(Task { part, coefficients, output });
            }
        }
        tasks.sort_by_key(Task::pass_id);
        for alike in tasks.chunk_by_mut(|a, b| a.pass_id() == b.pass_id()) {
            let walk = Walk { engine, field: self.field, input, width, part: alike[0].part };
            if walk.part.bins.count > 1 {
                binned::add(walk, alike)?;
            } else {
                plain::add(walk, alike)?;
            }
        }
        Ok(())
    }
}
