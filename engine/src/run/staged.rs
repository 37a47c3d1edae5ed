//! Evaluates a pattern of a sparse map on short rows, by way of a buffer.
//!
//! On short rows, finding and adding each term costs more than its bytes do, and each row is a
//! separate wait for memory. So the rows of several instances are first copied side by side, into one
//! long row for each slot and message. The pattern's terms are then found only once, and each works
//! on all of those instances at a time.

use std::{cell::Cell, ops::Range};

use super::{Buffer, Engine, EngineExt, Input};
use crate::{
    Field, Result,
    kernel::{Copies, Gather, Order, Sums, Targets, Write},
    plan::{Run, Slot, Sparse},
};

/// The long rows are made as long as they can be while together they fit in this many bytes, which stay
/// in cache.
const BUFFER_BYTES: usize = 1 << 20;
/// The least and the most bytes in a long row. The least is one step of a gather, and past the most
/// nothing more is gained.
const ROW_BYTES: [usize; 2] = [256, 4096];
/// A pattern that could have more rows or terms than these is not staged, which bounds the memory.
const MAX_ROWS: usize = 32 << 10;
const MAX_TERMS: usize = 512 << 10;
/// The most short rows that are copied in or out at a time. On rows of a few bytes, the list of the
/// copies is far larger than the buffer.
const MAX_COPIES: usize = 4 * MAX_ROWS;

/// A pattern's sums over some messages, in terms of the long rows.
pub(super) struct Staged<'a> {
    field: Field,
    map: &'a dyn Sparse,
    pattern: usize,
    /// The slot and the message of each long row.
    rows: Vec<(u32, u32)>,
    /// Each term's long row and coefficient, and where each sum's terms end.
    terms: Vec<(usize, u64)>,
    ends: Vec<usize>,
}

/// The outputs that are to be written, in each of some windows.
pub(super) struct Destination<'a, 'b> {
    pub outputs: Range<usize>,
    /// The memory of each window, which starts with the output whose index is `first`.
    pub windows: &'a mut [&'b mut [u8]],
    pub first: usize,
    pub run: Run,
    /// Bytes from one window of a message to the next.
    pub stride: usize,
    pub write: Write,
}

impl<'a> Staged<'a> {
    /// Gives `None` if the pattern is too large.
    pub fn new(
        (field, map): (Field, &'a dyn Sparse),
        pattern: usize,
        messages: Range<usize>,
    ) -> Option<Self> {
        let sizes = map.patterns()[pattern];
        if sizes.slots * messages.len() > MAX_ROWS || sizes.sums > MAX_ROWS {
            return None;
        }
        let mut staged =
            Self { field, map, pattern, rows: Vec::new(), terms: Vec::new(), ends: Vec::new() };
        let mut numbers = vec![None; sizes.slots * messages.len()];
        let mut terms = Vec::new();
        for sum in 0..sizes.sums {
            map.pattern_terms(pattern, sum, messages.clone(), &mut terms);
            for term in terms.drain(..) {
                let place =
                    term.row as usize * messages.len() + term.message as usize - messages.start;
                let number = *numbers[place].get_or_insert_with(|| {
                    staged.rows.push((term.row, term.message));
                    staged.rows.len() - 1
                });
                staged.terms.push((number, term.coefficient));
            }
            staged.ends.push(staged.terms.len());
            if staged.terms.len() > MAX_TERMS {
                return None;
            }
        }
        Some(staged)
    }

    pub fn run(&self, engine: &Engine, input: &Input, mut to: Destination) -> Result<()> {
        let pattern = self.map.patterns()[self.pattern];
        let instance_of = |output: usize| (output - pattern.first_output) / pattern.sums;
        let instances = instance_of(to.outputs.start)..instance_of(to.outputs.end - 1) + 1;
        let room = BUFFER_BYTES / self.rows.len().max(1);
        let row_bytes = room.clamp(ROW_BYTES[0], ROW_BYTES[1]) / ROW_BYTES[0] * ROW_BYTES[0];
        // An odd number of cache lines keeps the rows out of each other's cache sets.
        let pitch = row_bytes + 64;
        let mut buffer = Buffer::zeroed(self.rows.len() * pitch);
        let long_rows = Cell::from_mut(&mut *buffer).as_slice_of_cells();
        let mut sums = Sums::new(self.field);
        let mut start = 0;
        for &end in &self.ends {
            for &(row, coefficient) in &self.terms[start..end] {
                sums.changing_term(coefficient, &long_rows[row * pitch..][..pitch]);
            }
            sums.end_output();
            start = end;
        }

        let mut results = Buffer::default();
        let all_lanes = to.windows.len() * instances.len();
        let most_lanes = MAX_COPIES / self.rows.len().max(pattern.sums);
        for tile in to.run.tiles(row_bytes) {
            let at_once = (row_bytes / tile.len()).min(most_lanes);
            for first in (0..all_lanes).step_by(at_once) {
                engine.check_cancelled()?;
                // A lane is one instance in one window.
                let lanes = (first..all_lanes.min(first + at_once))
                    .map(|lane| (lane / instances.len(), instances.start + lane % instances.len()));
                let width = lanes.len() * tile.len();
                let mut copies =
                    Copies::new(tile.len(), Write::Replace, lanes.len() * self.rows.len());
                for (lane, (window, instance)) in lanes.clone().enumerate() {
                    let slots = self.map.slots(self.pattern, instance);
                    let (offset, targets) = (
                        window * to.stride + tile.start,
                        &long_rows[(lane * tile.len()).min(long_rows.len())..],
                    );
                    for (&(slot, message), target) in self.rows.iter().zip(targets.chunks(pitch)) {
                        let Slot { row, negative } = Slot::from_bytes(slots[slot as usize]);
                        let source =
                            input.tail(message as usize, offset + row as usize * to.run.width);
                        copies.push(source, target, negative);
                    }
                }
                engine.kernel.copy(self.field, &copies);

                let results = results.reuse(pattern.sums * width);
                let (targets, write) = (Targets::Packed(results), Write::Replace);
                // The long rows are in cache already, and a gather in this order prefetches nothing.
                engine.kernel.gather(Gather {
                    sums: &sums,
                    width,
                    targets,
                    write,
                    order: Order::Sorted,
                });
                self.deliver(engine, (results, width), lanes, &tile, &mut to);
            }
        }
        Ok(())
    }

    /// Copies each lane of the results to the outputs of its instance.
    fn deliver(
        &self,
        engine: &Engine,
        (results, width): (&[u8], usize),
        lanes: impl ExactSizeIterator<Item = (usize, usize)> + Clone,
        tile: &Range<usize>,
        to: &mut Destination,
    ) {
        let pattern = self.map.patterns()[self.pattern];
        let first_window = lanes.clone().next().map_or(0, |lane| lane.0);
        let windows = to.windows[first_window..].iter_mut().take(lanes.len());
        let windows: Vec<_> =
            windows.map(|window| Cell::from_mut(&mut **window).as_slice_of_cells()).collect();
        let mut copies = Copies::new(tile.len(), to.write, lanes.len() * pattern.sums);
        for (lane, (window, instance)) in lanes.enumerate() {
            let own = pattern.first_output + instance * pattern.sums;
            for output in own.max(to.outputs.start)..to.outputs.end.min(own + pattern.sums) {
                let source = &results[(output - own) * width + lane * tile.len()..];
                let target = &windows[window - first_window]
                    [(output - to.first) * to.run.width + tile.start..];
                copies.push(source, target, false);
            }
        }
        engine.kernel.copy(self.field, &copies);
    }
}
