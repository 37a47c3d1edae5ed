//! Turns C's pointers into references, after the checks that can be made.

use std::{
    ffi::{CStr, c_char},
    mem::MaybeUninit,
    slice,
};

use crate::failure::{Failure, Result, vsum_status};

/// Bytes that are only read. `data` may be NULL if `length` is 0.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct vsum_bytes {
    pub data: *const u8,
    pub length: usize,
}

impl vsum_bytes {
    /// `data` is NULL, or valid for `length` bytes that do not change during `'a`.
    pub unsafe fn get<'a>(self, name: &str) -> Result<&'a [u8]> {
        // SAFETY: the caller's promise is the same.
        unsafe { items(self.data, self.length, name) }
    }
}

pub fn invalid(message: String) -> Failure {
    Failure(vsum_status::VsumInvalid, message)
}

fn check<T>(pointer: *const T, count: usize, name: &str) -> Result<()> {
    if pointer.is_null() {
        return Err(invalid(format!("{name} is NULL")));
    }
    let is_possible = pointer.is_aligned() && count <= isize::MAX as usize / size_of::<T>().max(1);
    is_possible
        .then_some(())
        .ok_or_else(|| invalid(format!("{name} is misaligned, or impossibly long")))
}

/// `pointer` is NULL, or valid for `count` items that do not change during `'a`.
pub unsafe fn items<'a, T>(pointer: *const T, count: usize, name: &str) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    check(pointer, count, name)?;
    // SAFETY: it is aligned and not NULL, and the caller promises the rest.
    Ok(unsafe { slice::from_raw_parts(pointer, count) })
}

/// `pointer` is NULL, or a string that does not change during `'a`.
pub unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a CStr> {
    check(pointer, 1, name)?;
    // SAFETY: it is not NULL, and the caller promises the rest.
    Ok(unsafe { CStr::from_ptr(pointer) })
}

/// Memory that the C caller may have left uninitialised. `pointer` is NULL, or valid for `count` items
/// that nothing else uses during `'a`.
pub unsafe fn uninit_items<'a, T>(
    pointer: *mut T,
    count: usize,
    name: &str,
) -> Result<&'a mut [MaybeUninit<T>]> {
    if count == 0 {
        return Ok(&mut []);
    }
    check(pointer, count, name)?;
    // SAFETY: the pointer is aligned and not NULL, any bytes are a `MaybeUninit`, and the caller
    // promises the rest.
    Ok(unsafe { slice::from_raw_parts_mut(pointer.cast(), count) })
}

/// As [`items`], for one.
pub unsafe fn one<'a, T>(pointer: *const T, name: &str) -> Result<&'a T> {
    // SAFETY: the caller's promise is the same.
    Ok(&unsafe { items(pointer, 1, name) }?[0])
}

/// Writes a result. `pointer` is NULL or valid for writes.
pub unsafe fn give<T>(pointer: *mut T, name: &str, value: T) -> Result<()> {
    check(pointer, 1, name)?;
    // SAFETY: it is aligned and not NULL, and the caller promises the rest.
    unsafe { pointer.write(value) };
    Ok(())
}

/// Writes a new handle, or NULL if `make` fails. `handle` is NULL or valid for writes.
pub unsafe fn give_handle<T>(handle: *mut *mut T, make: impl FnOnce() -> Result<T>) -> Result<()> {
    const NAME: &str = "the place for the handle";
    // SAFETY: the caller's promise is the same.
    unsafe {
        give(handle, NAME, std::ptr::null_mut())?;
        give(handle, NAME, Box::into_raw(Box::new(make()?)))
    }
}

/// `handle` is NULL, or came from [`give_handle`] and is not used again.
pub unsafe fn free<T>(handle: *mut T) {
    if !handle.is_null() {
        // SAFETY: it came from `Box::into_raw`, and nothing else has it.
        drop(unsafe { Box::from_raw(handle) });
    }
}
