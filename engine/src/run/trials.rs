//! Finds the fastest [`Order`] for each kind of pass, by timing the passes that are made anyway.
//!
//! Every order gives the same sums, so no work is wasted: a large pass is cut into pieces, and the
//! orders take turns at those. What is learnt is kept for the whole process. A machine's speed changes
//! with its other work, so the trials are repeated now and then.

use std::{collections::BTreeMap, sync::Mutex, time::Instant};

use super::{Engine, Input, Order, buffer::take_columns};
use crate::{Cells, Result, kernel::Write, plan::Cut};

/// A shard smaller than this may lie in cache, where timing it says nothing about memory.
pub(super) const SMALLEST_TIMED: usize = 64 << 20;
/// One timing covers at least this much input for each thread.
const SAMPLE_BYTES: usize = 32 << 20;
/// Each order is timed once in each of so many rounds, unless it is clearly slower.
const ROUNDS: usize = 7;
/// This many of an order's worst timings are ignored, since its first rounds may include the page faults
/// of its working memory.
const IGNORED: usize = 2;
/// An order that has had more than [`IGNORED`] rounds is given up if it never came within this factor of
/// the best.
const CLEARLY_SLOWER: f64 = 1.25;
/// The trials are repeated once the winner has read this many times the bytes that they read.
const REST: u64 = 100;

static ALL_TRIALS: Mutex<BTreeMap<Workload, Trials>> = Mutex::new(BTreeMap::new());

/// What decides the fastest order for a batch of maps.
#[derive(Clone, Copy)]
pub(super) struct Profile {
    /// The kind of map.
    pub name: &'static str,
    /// How many sums a row goes to, and how long the rows are.
    pub sums: usize,
    pub row_bytes: usize,
    /// The most messages in one call of a kernel. Timing fewer would count its fixed costs too high.
    pub messages_per_job: usize,
}

/// Passes that are alike enough to have the same fastest order. The sizes are rounded, so there are
/// only so many of these, whatever queries come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Workload {
    kernel: &'static str,
    map: &'static str,
    symbol_bytes: usize,
    is_narrow: bool,
    is_parallel: bool,
    /// Rows of such a length fill a kernel's steps, and evict each other from cache, as no others do.
    has_round_rows: bool,
    size_classes: [u32; 3],
}

impl Workload {
    fn new(engine: &Engine, profile: Profile, pass: &Pass) -> Self {
        let class = |size: usize, least, most| size.clamp(least, most).next_power_of_two().ilog2();
        let rows = pass.input.messages.len().saturating_mul(pass.cut.rows);
        Self {
            kernel: engine.kernel.name(),
            map: profile.name,
            symbol_bytes: pass.cut.symbol,
            is_narrow: pass.input.cells == Cells::Narrow,
            is_parallel: engine.threads() > 1,
            has_round_rows: profile.row_bytes.is_power_of_two(),
            size_classes: [
                class(rows, 16, 4096),
                class(profile.sums, 1, 256),
                class(profile.row_bytes, 32, 32 << 10),
            ],
        }
    }
}

#[derive(Default, Clone)]
struct Timings {
    /// Seconds for each byte, in each round.
    samples: Vec<f64>,
    /// The seconds and bytes of the sample that is being taken.
    open: (f64, usize),
}

#[derive(Default)]
struct Trials {
    /// The timings of each order in [`Order::ALL`].
    timings: [Timings; Order::ALL.len()],
    timed_bytes: u64,
    /// The bytes that the winner has been used on.
    rested_bytes: u64,
}

enum Turn {
    /// Time the order with this index.
    Trial(usize),
    Winner(Order),
}

impl Trials {
    /// What to do with the next `bytes`.
    fn next(&mut self, bytes: usize) -> Turn {
        if self.rested_bytes > REST * self.timed_bytes {
            *self = Self::default();
        }
        let contenders = (0..self.timings.len()).filter(|&index| !self.is_given_up(index));
        let taken = |&index: &usize| self.timings[index].samples.len();
        if let Some(index) = contenders.clone().filter(|own| taken(own) < ROUNDS).min_by_key(taken)
        {
            return Turn::Trial(index);
        }
        let score = |&index: &usize| self.slowness(index)[..ROUNDS - IGNORED].iter().sum::<f64>();
        let winner = contenders.min_by(|a, b| score(a).total_cmp(&score(b)));
        self.rested_bytes += bytes as u64;
        Turn::Winner(winner.map_or(Order::USUAL, |index| Order::ALL[index]))
    }

    /// For each round, this order's time divided by the fastest order's, sorted from least to greatest.
    /// Only timings of one round are compared, since other work can halve the speed of memory between
    /// rounds.
    fn slowness(&self, index: usize) -> Vec<f64> {
        let over_best = |(round, own): (usize, &f64)| {
            let all = self.timings.iter().filter_map(|other| other.samples.get(round));
            own / all.copied().fold(*own, f64::min)
        };
        let mut ratios: Vec<_> =
            self.timings[index].samples.iter().enumerate().map(over_best).collect();
        ratios.sort_by(f64::total_cmp);
        ratios
    }

    fn is_given_up(&self, index: usize) -> bool {
        let ratios = self.slowness(index);
        ratios.len() > IGNORED && ratios[0] > CLEARLY_SLOWER
    }

    fn record(&mut self, index: usize, seconds: f64, bytes: usize) {
        self.timed_bytes += bytes as u64;
        let Timings { samples, open } = &mut self.timings[index];
        *open = (open.0 + seconds, open.1 + bytes);
        if open.1 >= SAMPLE_BYTES {
            samples.push(open.0 / open.1 as f64);
            *open = (0.0, 0);
        }
    }
}

/// Runs `work` on a workload's trials, unless another thread is using them. It never waits for the lock,
/// because after a fork that may be held by a thread that no longer exists.
fn with_trials<T>(workload: Workload, work: impl FnOnce(&mut Trials) -> T) -> Option<T> {
    Some(work(ALL_TRIALS.try_lock().ok()?.entry(workload).or_default()))
}

/// Makes a pass again and again, until its trials are over.
pub fn warm_up(mut pass: impl FnMut() -> Result<()>) -> Result<()> {
    let timed_bytes = || {
        let all = ALL_TRIALS.lock().ok()?;
        Some(all.values().map(|trials| trials.timed_bytes).sum::<u64>())
    };
    loop {
        let before = timed_bytes();
        pass()?;
        if timed_bytes() == before {
            return Ok(());
        }
    }
}

/// What is left of a pass.
pub(super) struct Pass<'a, 'b> {
    pub cut: Cut,
    pub input: Input<'a>,
    /// A buffer for each map, and the number of outputs that each has.
    pub outputs: Vec<&'b mut [u8]>,
    pub heights: &'a [usize],
    pub write: Write,
}

impl Pass<'_, '_> {
    pub fn bytes(&self) -> usize {
        self.input.messages.len() * self.cut.bytes
    }

    /// Splits about `bytes` of input off the front. That is some windows if there are several, and
    /// otherwise at least `least_messages` messages. It gives `None` if too little would be left.
    fn split_front(&mut self, bytes: usize, least_messages: usize) -> Option<Pass<'_, '_>> {
        let (messages, windows) = (self.input.messages.clone(), self.cut.windows());
        let share =
            |count: usize| (count as u128 * bytes as u128).div_ceil(self.bytes() as u128) as usize;
        let (heights, write) = (self.heights, self.write);
        if windows > 1 {
            let taken = Some(share(windows)).filter(|&taken| taken < windows)?;
            let (cut, input) = (self.cut.slice(0..taken).1, self.input.clone());
            let (start, rest) = self.cut.slice(taken..windows);
            (self.cut, self.input) = (rest, input.skip(start));
            let outputs = take_columns(&mut self.outputs, heights, cut.columns());
            return Some(Pass { cut, input, outputs, heights, write });
        }
        let taken = share(messages.len()).max(least_messages);
        let middle = (taken <= messages.len() / 2).then(|| messages.start + taken)?;
        let input = self.input.only(messages.start..middle);
        (self.input, self.write) = (self.input.only(middle..messages.end), Write::Add);
        let outputs = self.outputs.iter_mut().map(|output| &mut **output).collect();
        Some(Pass { cut: self.cut, input, outputs, heights, write: write.first_of(2) })
    }
}

impl Engine {
    /// Makes a pass by calling `run` on all of it, or on each of its pieces while there are trials.
    /// Without a profile, or if the engine has an order of its own, nothing is timed.
    pub(super) fn in_fastest_order(
        &self,
        profile: Option<Profile>,
        mut pass: Pass,
        run: &dyn Fn(&Self, Pass) -> Result<()>,
    ) -> Result<()> {
        let Some(profile) = profile.filter(|_| self.order.is_none()) else {
            return run(self, pass);
        };
        let (workload, threads) = (Workload::new(self, profile, &pass), self.threads());
        let mut is_whole = true;
        loop {
            let index = match with_trials(workload, |trials| trials.next(pass.bytes())) {
                Some(Turn::Winner(order)) => return run(&self.clone().with_order(order), pass),
                Some(Turn::Trial(index)) => index,
                None => return run(self, pass),
            };
            let engine = &self.clone().with_order(Order::ALL[index]);
            let timed = |piece: Pass| {
                let (bytes, start) = (piece.bytes(), Instant::now());
                run(engine, piece)?;
                let seconds = start.elapsed().as_secs_f64();
                with_trials(workload, |trials| trials.record(index, seconds, bytes));
                Ok(())
            };
            match pass.split_front(
                SAMPLE_BYTES * threads,
                profile.messages_per_job.saturating_mul(threads),
            ) {
                Some(piece) => timed(piece)?,
                None if is_whole => return timed(pass),
                // What is left at the end of a pass is not timed, since its rows may be narrower than
                // those of the other pieces.
                None => return run(engine, pass),
            }
            is_whole = false;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs trials in which each order takes so many seconds, and gives the winner and the turns taken.
    fn race(
        trials: &mut Trials,
        mut seconds: impl FnMut(usize, usize) -> f64,
    ) -> (Order, [usize; 4]) {
        let mut turns = [0; 4];
        loop {
            match trials.next(0) {
                Turn::Winner(order) => return (order, turns),
                Turn::Trial(index) => {
                    trials.record(index, seconds(index, turns[index]), SAMPLE_BYTES / 2);
                    turns[index] += 1;
                }
            }
        }
    }

    #[test]
    fn the_fastest_order_wins_in_spite_of_one_bad_timing_and_a_slow_one_is_soon_given_up() {
        let seconds =
            |index, turn| if (index, turn) == (2, 0) { 9.0 } else { [1.1, 2.0, 1.0, 1.05][index] };
        assert_eq!(race(&mut Trials::default(), seconds), (Order::ALL[2], [14, 6, 14, 14]));
    }

    #[test]
    fn a_spell_of_fast_memory_does_not_decide() {
        // Memory is fastest for the first order's first two turns, which make one timing.
        let memory =
            |index, turn| if index == 0 && turn < 2 { 0.4 } else { 1.0 + (turn / 2) as f64 };
        let seconds = |index, turn| memory(index, turn) * [1.3, 1.1, 1.1, 1.0][index];
        assert_eq!(race(&mut Trials::default(), seconds).0, Order::ALL[3]);
    }

    #[test]
    fn the_trials_are_repeated_after_a_long_rest() {
        let trials = &mut Trials::default();
        assert_eq!(race(trials, |index, _| 1.0 + index as f64).0, Order::ALL[0]);
        let rest = (REST * trials.timed_bytes) as usize;
        trials.next(rest);
        assert_eq!(race(trials, |_, _| unreachable!("it is too soon")).0, Order::ALL[0]);
        trials.next(1);
        assert_eq!(race(trials, |index, _| 9.0 - 2.0 * index as f64).0, Order::ALL[3]);
    }
}
