//! Where secrets come from, and how they leave memory.

mod generator;

use std::io::{BufWriter, Write};

use rand::{TryRng, rngs::SysRng};
use zeroize::Zeroize;

pub(crate) use self::generator::{SecretRng, with_generator};
use crate::{Result, error::error};

/// Several times the stack that making a request or decoding takes.
const STACK_BYTES: usize = 64 << 10;

/// Fills `bytes` straight from the operating system.
pub(crate) fn system_random(bytes: &mut [u8]) -> Result<()> {
    SysRng
        .try_fill_bytes(bytes)
        .map_err(|cause| error!(Io, "the system gave no random bytes: {cause}").caused_by(cause))
}

/// The id of a store or a query. Ids are public, so they share no generator with any secret.
pub(crate) fn public_id() -> Result<[u8; 16]> {
    let mut id = [0; 16];
    system_random(&mut id)?;
    Ok(id)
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

/// Lets `write` write to `output` through a buffer, which is wiped afterwards.
pub(crate) fn buffered<W: Write>(
    output: W,
    write: impl FnOnce(&mut BufWriter<W>) -> std::io::Result<()>,
) -> Result<()> {
    let mut writer = BufWriter::with_capacity(64 << 10, output);
    let outcome = write(&mut writer).and_then(|()| writer.flush());
    if let (_, Ok(mut buffer)) = writer.into_parts() {
        buffer.zeroize();
    }
    Ok(outcome?)
}
