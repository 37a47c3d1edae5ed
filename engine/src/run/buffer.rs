//! Buffers for the kernels to write into.

use std::{
    mem::MaybeUninit,
    ops::{Deref, DerefMut},
};

const LINE: usize = 64;

/// Bytes aligned to a cache line, so that no vector straddles two lines.
#[derive(Default)]
pub struct Buffer {
    storage: Vec<u8>,
    start: usize,
    len: usize,
}

impl Buffer {
    /// A buffer of `len` zeros.
    pub fn zeroed(len: usize) -> Self {
        let storage = vec![0; len + LINE];
        Self { start: storage.as_ptr().addr().wrapping_neg() % LINE, storage, len }
    }

    /// Sets the length and returns the bytes, whose values are left over from earlier use.
    pub fn reuse(&mut self, len: usize) -> &mut [u8] {
        if self.start + len > self.storage.len() {
            *self = Self::zeroed(len);
        }
        self.len = len;
        self
    }

    /// Appends zeros until there are at least `len` bytes.
    pub fn grow(&mut self, len: usize) {
        let old = self.len;
        if self.start + len > self.storage.len() {
            let mut larger = Self::zeroed(len.max(2 * old));
            larger[..old].copy_from_slice(self);
            *self = Self { len, ..larger };
        } else if len > old {
            self.len = len;
            self[old..].fill(0);
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage[self.start..][..self.len]
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.start..][..self.len]
    }
}

/// Fills memory that may be uninitialised with zeros, and returns it as bytes.
#[allow(unsafe_code)]
pub(crate) fn initialise(memory: &mut [MaybeUninit<u8>]) -> &mut [u8] {
    memory.fill(MaybeUninit::new(0));
    // SAFETY: every byte was just written.
    unsafe { memory.assume_init_mut() }
}

/// Appends `bytes` zeros, and returns them to be filled.
pub fn extend(vector: &mut Vec<u8>, bytes: usize) -> &mut [u8] {
    let start = vector.len();
    vector.resize(start + bytes, 0);
    &mut vector[start..]
}

/// Splits the outputs for the next `columns` columns off the front of each map's buffer.
pub(super) fn take_columns<'a>(
    outputs: &mut [&'a mut [u8]],
    heights: &[usize],
    columns: usize,
) -> Vec<&'a mut [u8]> {
    let fronts = outputs
        .iter_mut()
        .zip(heights)
        .map(|(output, height)| output.split_off_mut(..height * columns));
    fronts.map(|front| front.expect("the buffer holds every window")).collect()
}
