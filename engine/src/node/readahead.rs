//! Has Linux read a mapped shard from disk in large pieces, where its own guess would be poor.
//!
//! A pass takes a window of every message in turn. With many long messages that looks like random
//! access, so Linux reads a little around each fault and waits for each read. Asking for huge pages
//! makes it read 4 MiB at a time. A shard that is already in the page cache is not affected.

use std::fs;

use memmap2::{Advice, Mmap};

use crate::Shape;

/// With up to this many messages, Linux notices that each is read in order, and its own read-ahead is
/// faster.
const FOLLOWED_MESSAGES: usize = 64;
/// A smaller shard is soon read in any case.
const SMALL_SHARD: usize = 64 << 20;
/// What a fault brings in: a huge page, and the next.
const FAULT_BYTES: usize = 4 << 20;

pub(super) fn advise(map: &Mmap, shape: Shape) {
    if wants_large_reads(shape, memory_limit) {
        // This is only a hint, which a kernel without huge pages refuses.
        let _ = map.advise(Advice::HugePage);
    }
}

/// Large reads help only if what one window brings in stays in memory until later windows have used it.
/// Otherwise it would be read again.
fn wants_large_reads(shape: Shape, memory_limit: impl FnOnce() -> Option<usize>) -> bool {
    let held = shape.messages() * shape.stripe_bytes().min(FAULT_BYTES);
    shape.messages() > FOLLOWED_MESSAGES
        && shape.shard_bytes() >= SMALL_SHARD
        && memory_limit().is_some_and(|limit| held <= limit / 2)
}

/// The machine's memory, or the limit of this container if that is less.
fn memory_limit() -> Option<usize> {
    let number_in = |path| {
        fs::read_to_string(path)
            .ok()?
            .split_whitespace()
            .find_map(|word| word.parse::<usize>().ok())
    };
    // The first number there is the total, in KiB.
    let machine = number_in("/proc/meminfo")?.saturating_mul(1024);
    let container = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    Some(container.into_iter().filter_map(number_in).fold(machine, usize::min))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Field;

    #[test]
    fn large_reads_are_for_many_messages_whose_pieces_fit_in_memory() {
        let wants = |messages, stripe_bytes, gibibytes: usize| {
            let shape = Shape::new([0; 16], Field::GF256, messages, stripe_bytes).unwrap();
            wants_large_reads(shape, || Some(gibibytes << 30))
        };
        assert!(wants(1024, 1 << 20, 2) && wants(1024, 1 << 30, 8));
        assert!(!wants(1024, 1 << 20, 1) && !wants(16, 64 << 20, 8) && !wants(1024, 4096, 8));
        assert!(memory_limit().unwrap() > 64 << 20);
    }
}
