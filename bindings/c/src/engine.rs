//! Threads, limits and cancelling.

use std::{
    ffi::c_char,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use library::{Engine, Limits};

use crate::{
    failure::{Failure, Result, report, vsum_error, vsum_status},
    pointers::{free, give_handle, invalid, one, text},
};

const MAX_THREADS: u64 = 1024;

/// Threads, and the limits on each query.
pub struct vsum_engine {
    pub(crate) engine: Engine,
    pub(crate) limits: Limits,
}

/// A member that is 0 takes its default, so start from all zeros.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct vsum_options {
    /// The number of worker threads. With 1, the default, the engine works on the calling thread.
    pub threads: u64,
    /// The size of a query. Default: 256 MiB.
    pub max_query_bytes: u64,
    /// One window of an answer or a stripe, which may be held in memory. Default: 64 MiB.
    pub max_window_bytes: u64,
    /// A query's multiplies for each stored symbol. Default: 2048.
    pub max_work: u64,
    /// The size of an answer, as a multiple of the shard. Default: 256.
    pub max_answer_ratio: u64,
    /// For later releases. It must be zeros.
    pub reserved: [u64; 3],
}

impl vsum_options {
    fn engine(self) -> Result<vsum_engine> {
        if self.reserved != [0; 3] || self.threads > MAX_THREADS {
            return Err(invalid(format!(
                "the options must have at most {MAX_THREADS} threads, and zeros in `reserved`"
            )));
        }
        let engine = if self.threads <= 1 {
            Engine::default().single_threaded()
        } else {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads as usize).build();
            Engine::default().with_pool(
                pool.map_err(|cause| Failure(vsum_status::VsumIo, cause.to_string()))?.into(),
            )
        };
        let mut limits = Limits::default();
        for (limit, given) in [
            (&mut limits.query_bytes, self.max_query_bytes),
            (&mut limits.window_bytes, self.max_window_bytes),
            (&mut limits.work_ratio, self.max_work),
            (&mut limits.answer_ratio, self.max_answer_ratio),
        ] {
            *limit = if given == 0 { *limit } else { given };
        }
        Ok(vsum_engine { engine, limits })
    }
}

/// Makes an engine. `options` may be NULL, for the defaults.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_engine_new(
    options: *const vsum_options,
    engine: *mut *mut vsum_engine,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers.
    unsafe {
        report(error, || {
            give_handle(engine, || {
                if options.is_null() {
                    vsum_options::default()
                } else {
                    *one(options, "the options")?
                }
                .engine()
            })
        })
    }
}

/// Fixes the order in which the engine reads shards: "streams", "sequential", "prefetched" or "sorted".
/// Without this call it finds the fastest by timing them. No other thread may be using the engine.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_engine_set_order(
    engine: *mut vsum_engine,
    order: *const c_char,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers, and no other thread has the engine.
    unsafe {
        report(error, || {
            let order = text(order, "the order")?.to_string_lossy().parse()?;
            let ordered = one(engine, "the engine")?.engine.clone().with_order(order);
            (*engine).engine = ordered;
            Ok(())
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_engine_free(engine: *mut vsum_engine) {
    // SAFETY: the header's rules for handles.
    unsafe { free(engine) }
}

/// A handle for cancelling the calls that it is passed to.
pub struct vsum_cancel(pub(crate) Arc<AtomicBool>);

#[unsafe(no_mangle)]
pub extern "C" fn vsum_cancel_new() -> *mut vsum_cancel {
    Box::into_raw(Box::new(vsum_cancel(Arc::default())))
}

/// Makes current and later calls with this handle end soon with VSUM_CANCELLED. It is async-signal-safe.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_cancel_request(cancel: *const vsum_cancel) {
    // SAFETY: the header's rules for handles.
    if let Some(cancel) = unsafe { cancel.as_ref() } {
        cancel.0.store(true, Ordering::Relaxed);
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_cancel_free(cancel: *mut vsum_cancel) {
    // SAFETY: the header's rules for handles.
    unsafe { free(cancel) }
}
