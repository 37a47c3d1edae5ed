//! How a failure, or a panic, reaches C.

use std::{
    ffi::c_char,
    panic::{AssertUnwindSafe, catch_unwind},
};

use library::ErrorKind;

/// How a call ended. Later releases may add causes.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum vsum_status {
    VsumOk = 0,
    /// An argument is NULL or impossible.
    VsumInvalid = 1,
    /// A query or a shard is cut short or damaged.
    VsumMalformed = 2,
    /// A query or a shard has a newer format.
    VsumVersion = 3,
    /// The query is for another store or node, or the bytes do not have the shape that was given.
    VsumMismatch = 4,
    /// The query would pass one of the engine's limits.
    VsumLimit = 5,
    /// A buffer is too short for its answer.
    VsumShortBuffer = 6,
    /// The cancel handle or the callback stopped the work.
    VsumCancelled = 7,
    /// A file could not be read, or threads could not be started.
    VsumIo = 8,
    /// A fault in vsum itself. The handles can still be used.
    VsumInternal = 9,
}

/// The cause of a failure.
#[repr(C)]
pub struct vsum_error {
    pub status: vsum_status,
    /// A sentence in UTF-8, which always ends with a zero byte.
    pub message: [c_char; 508],
}

#[derive(Debug)]
pub struct Failure(pub vsum_status, pub String);

pub type Result<T> = std::result::Result<T, Failure>;

impl From<library::Error> for Failure {
    fn from(error: library::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Invalid => vsum_status::VsumInvalid,
            ErrorKind::Malformed => vsum_status::VsumMalformed,
            ErrorKind::Version => vsum_status::VsumVersion,
            ErrorKind::Mismatch => vsum_status::VsumMismatch,
            ErrorKind::Limit => vsum_status::VsumLimit,
            ErrorKind::Cancelled => vsum_status::VsumCancelled,
            ErrorKind::Io => vsum_status::VsumIo,
            _ => vsum_status::VsumInternal,
        };
        Self(status, error.to_string())
    }
}

/// Runs the body of a call, and reports how it ended. `error` is NULL or valid for writes.
pub unsafe fn report(error: *mut vsum_error, body: impl FnOnce() -> Result<()>) -> vsum_status {
    // The handles are never changed after they are made, so a panic cannot leave one half changed.
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        Err(Failure(
            vsum_status::VsumInternal,
            format!("a fault in vsum: {}", text.unwrap_or("unknown")),
        ))
    });
    let Err(Failure(status, text)) = outcome else { return vsum_status::VsumOk };
    if !error.is_null() {
        let mut report = vsum_error { status, message: [0; _] };
        let kept = &text[..text.floor_char_boundary(report.message.len() - 1)];
        report.message.iter_mut().zip(kept.bytes()).for_each(|(to, byte)| *to = byte as c_char);
        // SAFETY: it is not NULL, so it is valid for writes.
        unsafe { error.write(report) };
    }
    status
}

#[test]
fn a_panic_becomes_a_status_and_a_long_message_is_cut() {
    let mut error = vsum_error { status: vsum_status::VsumOk, message: [1; _] };
    // SAFETY: the pointer comes from a reference.
    let status = unsafe { report(&mut error, || panic!("{}", "\u{e9}".repeat(999))) };
    assert_eq!([status, error.status], [vsum_status::VsumInternal; 2]);
    let bytes = error.message.map(|byte| byte as u8);
    let message = std::ffi::CStr::from_bytes_until_nul(&bytes).unwrap().to_str().unwrap();
    assert!(message.starts_with("a fault in vsum: \u{e9}"));
}
