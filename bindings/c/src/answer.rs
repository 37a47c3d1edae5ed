//! Answering queries.

use std::{
    ffi::{c_int, c_void},
    io,
    mem::MaybeUninit,
};

use library::{Engine, Plan, Query, Shard, unstable::hosting::answer_batch_uninit};

use crate::{
    engine::{vsum_cancel, vsum_engine},
    failure::{Failure, Result, report, vsum_error, vsum_status},
    pointers::{give, invalid, items, one, uninit_items, vsum_bytes},
    shard::vsum_shard,
};

/// Room for one answer. It is fastest if `data` starts on a 64-byte boundary.
#[repr(C)]
pub struct vsum_buffer {
    pub data: *mut u8,
    pub capacity: usize,
    /// Set to the answer's length, also if the call ends with VSUM_SHORT_BUFFER.
    pub length: usize,
}

/// Takes the next part of the answer to the query with this index, on the calling thread. The bytes are
/// valid until it returns. It returns 0 to go on, and must not throw or jump out.
pub type vsum_writer =
    Option<unsafe extern "C" fn(context: *mut c_void, index: usize, part: vsum_bytes) -> c_int>;

/// Queries that have passed every check.
struct Work<'a> {
    engine: Engine,
    shard: &'a Shard<'a>,
    plans: Vec<Plan<'a>>,
}

impl<'a> Work<'a> {
    /// The pointers keep the header's rules during `'a`.
    unsafe fn new(
        engine: *const vsum_engine,
        shard: *const vsum_shard,
        queries: &[vsum_bytes],
        cancel: *const vsum_cancel,
    ) -> Result<Self> {
        // SAFETY: by the header's rules each handle is NULL, or is alive during `'a`.
        let (vsum_engine { engine, limits }, vsum_shard(shard), cancel) =
            unsafe { (one(engine, "the engine")?, one(shard, "the shard")?, cancel.as_ref()) };
        let compile = |query: vsum_bytes| -> Result<_> {
            // SAFETY: by the header's rules the query's bytes are valid and unchanged during `'a`.
            let query = Query::from_bytes(unsafe { query.get("the query") }?)?;
            if query.node() != shard.node() {
                let cause = format!(
                    "the query is for node {}, but this is the shard of node {}",
                    query.node(),
                    shard.node()
                );
                return Err(Failure(vsum_status::VsumMismatch, cause));
            }
            Ok(query.compile(shard.shape(), limits)?)
        };
        let numbered = |(index, &query)| {
            compile(query).map_err(|Failure(status, cause)| {
                Failure(
                    status,
                    if queries.len() > 1 { format!("query {index}: {cause}") } else { cause },
                )
            })
        };
        let plans = queries.iter().enumerate().map(numbered).collect::<Result<_>>()?;
        let mut engine = engine.clone();
        if let Some(cancel) = cancel {
            engine = engine.with_cancel_flag(cancel.0.clone());
        }
        Ok(Self { engine, shard, plans })
    }
}

/// Checks a query against the shard and the engine's limits, and gives the length of its answer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_answer_length(
    engine: *const vsum_engine,
    shard: *const vsum_shard,
    query: vsum_bytes,
    length: *mut usize,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers.
    unsafe {
        report(error, || {
            let work = Work::new(engine, shard, &[query], std::ptr::null())?;
            give(length, "the length", work.plans[0].answer_bytes())
        })
    }
}

/// Answers `count` queries, each into its own buffer. Queries of one kind share a pass over the shard.
///
/// If one query is refused, none is answered: vsum_answer_length checks each beforehand. After a failure
/// the buffers hold nothing of use. `cancel` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_answer(
    engine: *const vsum_engine,
    shard: *const vsum_shard,
    queries: *const vsum_bytes,
    answers: *mut vsum_buffer,
    count: usize,
    cancel: *const vsum_cancel,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers, by which the buffers overlap nothing.
    unsafe {
        report(error, || {
            let work =
                Work::new(engine, shard, items(queries, count, "the list of queries")?, cancel)?;
            let answers = uninit_items(answers, count, "the list of buffers")?;
            let buffers = claim_buffers(answers, &work.plans)?;
            Ok(answer_batch_uninit(&work.engine, work.plans.iter().zip(buffers), work.shard)?)
        })
    }
}

/// Sets the `length` of every buffer, and then returns the memory for each answer.
///
/// Each `data` and `capacity` is set, and keeps the header's rules during `'a`. The lengths and the
/// memory may be uninitialised.
unsafe fn claim_buffers<'a>(
    buffers: &mut [MaybeUninit<vsum_buffer>],
    plans: &[Plan],
) -> Result<Vec<&'a mut [MaybeUninit<u8>]>> {
    for (buffer, plan) in buffers.iter_mut().zip(plans) {
        // SAFETY: the pointer comes from a reference, and only this member is accessed.
        unsafe { (*buffer.as_mut_ptr()).length = plan.answer_bytes() };
    }
    let claim = |buffer: &MaybeUninit<vsum_buffer>| {
        // SAFETY: the C caller set `data` and `capacity`, and `length` was set above.
        let &vsum_buffer { data, capacity, length } = unsafe { buffer.assume_init_ref() };
        if capacity < length {
            let cause = format!("an answer has {length} bytes, and its buffer {capacity}");
            return Err(Failure(vsum_status::VsumShortBuffer, cause));
        }
        // SAFETY: `data` is NULL or valid for `capacity` bytes, which overlap nothing else.
        unsafe { uninit_items(data, length, "a buffer") }
    };
    buffers[..plans.len()].iter().map(claim).collect()
}

/// Like vsum_answer, but hands the answers to `write`, one after another.
///
/// A single answer is computed a part at a time, in bounded memory. Several share a pass, and so are all
/// held in memory first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn vsum_answer_to(
    engine: *const vsum_engine,
    shard: *const vsum_shard,
    queries: *const vsum_bytes,
    count: usize,
    write: vsum_writer,
    context: *mut c_void,
    cancel: *const vsum_cancel,
    error: *mut vsum_error,
) -> vsum_status {
    // SAFETY: the header's rules for pointers, and `write` is a function of its type.
    unsafe {
        report(error, || {
            let write = write.ok_or_else(|| invalid("the writer is NULL".into()))?;
            let work =
                Work::new(engine, shard, items(queries, count, "the list of queries")?, cancel)?;
            work.stream(|index, part| {
                write(context, index, vsum_bytes { data: part.as_ptr(), length: part.len() }) == 0
            })
        })
    }
}

impl Work<'_> {
    /// Hands the answers to `write`, which returns whether to continue.
    fn stream(&self, mut write: impl FnMut(usize, &[u8]) -> bool) -> Result<()> {
        let stopped =
            || Failure(vsum_status::VsumCancelled, "the writer stopped the answer".into());
        if let [plan] = &self.plans[..] {
            let mut writer = Writer { write: |part: &[u8]| write(0, part), has_stopped: false };
            let outcome = self.engine.answer(plan, self.shard, &mut writer);
            return if writer.has_stopped { Err(stopped()) } else { Ok(outcome?) };
        }
        let room = |plan: &Plan| {
            let mut answer = Vec::new();
            let cause = |_| {
                Failure(vsum_status::VsumLimit, "there is no memory for all of the answers".into())
            };
            answer.try_reserve_exact(plan.answer_bytes()).map_err(cause)?;
            answer.resize(plan.answer_bytes(), 0);
            Ok(answer)
        };
        let mut answers = self.plans.iter().map(room).collect::<Result<Vec<_>>>()?;
        self.engine.answer_batch(
            self.plans.iter().zip(answers.iter_mut().map(Vec::as_mut_slice)),
            self.shard,
        )?;
        answers
            .iter()
            .enumerate()
            .all(|(index, answer)| write(index, answer))
            .then_some(())
            .ok_or_else(stopped)
    }
}

struct Writer<F> {
    write: F,
    has_stopped: bool,
}

impl<F: FnMut(&[u8]) -> bool> io::Write for Writer<F> {
    fn write(&mut self, part: &[u8]) -> io::Result<usize> {
        self.has_stopped = !(self.write)(part);
        if self.has_stopped { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(part.len()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
