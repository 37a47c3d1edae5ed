//! Shards, in files or in the caller's memory.

use std::{
    ffi::{OsStr, c_char},
    os::unix::ffi::OsStrExt,
};

use library::{Cells, Field, Shape, Shard};

use crate::{
    failure::{Result, report, vsum_error, vsum_status},
    pointers::{free, give, give_handle, invalid, items, one, text, vsum_bytes},
};

/// For vsum_shard_open: read the file, and do not map it. Cutting a mapped file short during an answer
/// ends the process with SIGBUS.
pub const VSUM_NO_MMAP: u32 = 1;

/// What one node stores.
pub struct vsum_shard(pub(crate) Shard<'static>);

/// Identifies a shard's store and node. All members but `node` are in the store's manifest.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct vsum_shape {
    pub store_id: [u8; 16],
    /// 256 for bytes, or a prime.
    pub field_order: u64,
    pub messages: usize,
    /// The most that a node holds of one message.
    pub stripe_bytes: usize,
    pub node: usize,
}

impl vsum_shape {
    fn parse(self) -> Result<(Shape, usize)> {
        let field = if self.field_order == Field::GF256.order() {
            Field::GF256
        } else {
            Field::prime(self.field_order)?
        };
        Ok((Shape::new(self.store_id, field, self.messages, self.stripe_bytes)?, self.node))
    }
}

/// Opens a file that `vsum encode` wrote. `flags` is 0 or VSUM_NO_MMAP. Replace the file only by renaming
/// another over it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_shard_open(
    path: *const c_char,
    flags: u32,
    shard: *mut *mut vsum_shard,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers, by which `path` is a string if it is not NULL.
    unsafe {
        report(error, || {
            give_handle(shard, || {
                let path = OsStr::from_bytes(text(path, "the path")?.to_bytes());
                match flags {
                    0 => Ok(vsum_shard(Shard::open(path)?)),
                    VSUM_NO_MMAP => Ok(vsum_shard(Shard::open_unmapped(path)?)),
                    _ => Err(invalid(format!("the flags {flags} are unknown"))),
                }
            })
        })
    }
}

/// Wraps the node's stripe of each message, one after another. The bytes are not copied: they must stay
/// where they are, unchanged, until the shard is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_shard_wrap(
    shape: *const vsum_shape,
    data: vsum_bytes,
    shard: *mut *mut vsum_shard,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers; and the bytes outlive the shard, as stated above.
    unsafe { wrap(shape, Cells::Wide, data, shard, error) }
}

/// Like vsum_shard_wrap, for narrow cells: an int32_t for each symbol of the field of order 2^61 - 1. The
/// data has half as many bytes as the shape's stripes, and is summed about twice as fast.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_shard_wrap_narrow(
    shape: *const vsum_shape,
    data: vsum_bytes,
    shard: *mut *mut vsum_shard,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers; and the bytes outlive the shard, as stated above.
    unsafe { wrap(shape, Cells::Narrow, data, shard, error) }
}

/// # Safety
/// As for `vsum_shard_wrap`.
unsafe fn wrap(
    shape: *const vsum_shape,
    cells: Cells,
    data: vsum_bytes,
    shard: *mut *mut vsum_shard,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the caller vouches for the pointers, and the bytes outlive the shard.
    unsafe {
        report(error, || {
            give_handle(shard, || {
                let (shape, node) = one(shape, "the shape")?.parse()?;
                Ok(vsum_shard(Shard::from_cells(shape, node, cells, data.get("the data")?)?))
            })
        })
    }
}

/// Like vsum_shard_wrap, for a stripe of each message wherever it lies. A short stripe counts as padded
/// with zeros, which are neither stored nor read. The list itself is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_shard_wrap_objects(
    shape: *const vsum_shape,
    stripes: *const vsum_bytes,
    count: usize,
    shard: *mut *mut vsum_shard,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers; and the bytes outlive the shard, as stated above.
    unsafe {
        report(error, || {
            give_handle(shard, || {
                let (shape, node) = one(shape, "the shape")?.parse()?;
                let stripes = items(stripes, count, "the list of stripes")?.iter();
                let stripes =
                    stripes.map(|stripe| stripe.get("a stripe")).collect::<Result<Vec<_>>>()?;
                Ok(vsum_shard(Shard::from_objects(shape, node, stripes)?))
            })
        })
    }
}

/// Gives the shard's store and node.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_shard_shape(
    shard: *const vsum_shard,
    shape: *mut vsum_shape,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers.
    unsafe {
        report(error, || {
            let shard = &one(shard, "the shard")?.0;
            let store = shard.shape();
            let found = vsum_shape {
                store_id: store.store_id(),
                field_order: store.field().order(),
                messages: store.messages(),
                stripe_bytes: store.stripe_bytes(),
                node: shard.node(),
            };
            give(shape, "the shape", found)
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_shard_free(shard: *mut vsum_shard) {
    // SAFETY: the header's rules for handles.
    unsafe { free(shard) }
}
