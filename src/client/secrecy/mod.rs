//! Where secrets come from, and how they leave memory.

mod generator;

use rand::{TryRng, rngs::SysRng};
use zeroize::Zeroizing;

pub(crate) use self::generator::{SecretRng, with_generator};
use crate::{
    Result,
    error::{ErrorExt, error},
};

/// Several times the stack that making a request or decoding takes.
const STACK_BYTES: usize = 64 << 10;

/// Fills `bytes` straight from the operating system.
pub(super) fn system_random(bytes: &mut [u8]) -> Result<()> {
    SysRng
        .try_fill_bytes(bytes)
        .map_err(|cause| error!(Io, "the system gave no random bytes: {cause}").caused_by(cause))
}

/// Runs `work`, and overwrites the stack that it used. Moving a value or spilling a register
/// leaves a copy there, which no destructor reaches.
pub(crate) fn wiping_stack<T>(work: impl FnOnce() -> T) -> T {
    let result = in_own_frame(work);
    zeroize::zeroize_stack::<STACK_BYTES>();
    result
}

/// Runs `work` in a stack frame of its own, so that all it leaves on the stack lies below the
/// caller's frame, where it can be wiped.
#[inline(never)]
pub(crate) fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// The indices below `count`, in the order of their keys. Those with equal keys keep their order.
///
/// The order may be that of secrets, so it is wiped, and the sort makes no other copy on the heap.
pub(super) fn sorted_indices<K: Ord>(
    count: usize,
    key: impl Fn(usize) -> K,
) -> Zeroizing<Vec<usize>> {
    let mut indices: Zeroizing<Vec<_>> = Zeroizing::new((0..count).collect());
    indices.sort_unstable_by_key(|&index| (key(index), index));
    indices
}
