//! Keeps the process alive when a mapped shard is truncated, or its disk fails.
//!
//! Reading a page of a map that the file no longer has raises `SIGBUS`, which by default ends the
//! process. For a map that has a [`Guard`], the handler notes the fault and replaces the whole map
//! with zeros, so that the read can go on. Whoever read the map must then discard the result.
//!
//! The `signal-hook` crates do not fit: they call the previous handler first, and the handler of
//! Rust's runtime restores the default action.

#![allow(unsafe_code)]

use std::{
    ffi::{c_int, c_void},
    io, mem,
    ops::Range,
    ptr,
    sync::{
        Arc, Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
};

use libc::{SIGBUS, sigaction, siginfo_t};

struct GuardedMap {
    addresses: Range<usize>,
    has_faulted: AtomicBool,
}

static MAPS: Mutex<Vec<Arc<GuardedMap>>> = Mutex::new(Vec::new());
/// The action for `SIGBUS` from before the handler was installed.
static PREVIOUS: OnceLock<sigaction> = OnceLock::new();

fn maps() -> MutexGuard<'static, Vec<Arc<GuardedMap>>> {
    MAPS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Catches faults in one map until it is dropped.
pub(super) struct Guard(Arc<GuardedMap>);

impl Guard {
    /// Guards a map. The first call installs the handler for the rest of the process's life.
    ///
    /// # Safety
    /// `map` is the whole of a read-only memory map, which stays mapped until the guard is dropped.
    pub unsafe fn new(map: *const [u8]) -> io::Result<Self> {
        install_handler()?;
        let start = map.expose_provenance();
        let addresses = start..start + map.len();
        let map = Arc::new(GuardedMap { addresses, has_faulted: AtomicBool::new(false) });
        maps().push(map.clone());
        Ok(Self(map))
    }

    /// Whether the map has been replaced with zeros.
    pub fn has_faulted(&self) -> bool {
        self.0.has_faulted.load(Ordering::SeqCst)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        maps().retain(|map| !Arc::ptr_eq(map, &self.0));
    }
}

fn install_handler() -> io::Result<()> {
    static IS_INSTALLED: Mutex<bool> = Mutex::new(false);
    let mut is_installed = IS_INSTALLED.lock().unwrap_or_else(PoisonError::into_inner);
    if *is_installed {
        return Ok(());
    }
    let check = |status| if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
    // SAFETY: all zeros is a valid `sigaction`, the pointers come from references or are null, and
    // `handle` has the signature that `SA_SIGINFO` calls for.
    unsafe {
        let [mut previous, mut action]: [sigaction; 2] = mem::zeroed();
        // The previous action is stored first, so that the handler always finds it.
        check(sigaction(SIGBUS, ptr::null(), &mut previous))?;
        PREVIOUS.get_or_init(|| previous);
        action.sa_sigaction = handle as InfoHandler as usize;
        // The previous handler may be the one that reports a stack overflow.
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        check(sigaction(SIGBUS, &action, ptr::null_mut()))?;
    }
    *is_installed = true;
    Ok(())
}

type Handler = unsafe extern "C" fn(c_int);
type InfoHandler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

/// # Safety
/// The arguments are those that the system gives to a handler with `SA_SIGINFO`.
unsafe extern "C" fn handle(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: `info` is valid, and has an address if its code is that of a fault.
    let address = unsafe {
        let faults = [libc::BUS_ADRALN, libc::BUS_ADRERR, libc::BUS_OBJERR];
        faults.contains(&(*info).si_code).then(|| (*info).si_addr().addr())
    };
    if address.is_some_and(replace_with_zeros) {
        return;
    }
    let Some(previous) = PREVIOUS.get() else { return };
    // SAFETY: `previous` came from the system, and its flags say which signature its handler has.
    // `sigaction` and `raise` may be called in a handler.
    unsafe {
        match previous.sa_sigaction {
            libc::SIG_IGN if address.is_none() => {}
            libc::SIG_DFL | libc::SIG_IGN => {
                // Once this handler returns, the process ends as it would have without it.
                sigaction(signal, previous, ptr::null_mut());
                libc::raise(signal);
            }
            handler if previous.sa_flags & libc::SA_SIGINFO != 0 => {
                mem::transmute::<usize, InfoHandler>(handler)(signal, info, context);
            }
            handler => mem::transmute::<usize, Handler>(handler)(signal),
        }
    }
}

/// Replaces the guarded map that holds `address`, and says whether there was one to replace.
///
/// Taking the lock in a handler is safe here. Only a thread's own faulting read leads to this call,
/// and no thread reads a mapped file while it holds the lock.
fn replace_with_zeros(address: usize) -> bool {
    let maps = maps();
    let Some(map) = maps.iter().find(|map| map.addresses.contains(&address)) else { return false };
    // The flag is set first, so that any thread that reads the zeros also sees the flag.
    map.has_faulted.store(true, Ordering::SeqCst);
    let start = ptr::with_exposed_provenance_mut(map.addresses.start);
    let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: the addresses are those of one whole map, which stays mapped while its guard is in the
    // locked list. They stay readable, and the map's owner unmaps them as before.
    unsafe { libc::mmap(start, map.addresses.len(), libc::PROT_READ, flags, -1, 0) == start }
}

#[cfg(test)]
mod tests {
    use std::{
        env, fs::File, hint::black_box, io::Write, os::unix::process::ExitStatusExt,
        process::Command,
    };

    use memmap2::Mmap;

    use super::*;

    const BYTES: usize = 1 << 20;

    fn mapped_ones() -> (File, Mmap) {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&vec![1; BYTES]).unwrap();
        // SAFETY: the tests truncate the file on purpose, and only compare the bytes that they read.
        let map = unsafe { Mmap::map(&file) }.unwrap();
        (file, map)
    }

    fn last_byte(map: &[u8]) -> u8 {
        black_box(map)[BYTES - 1]
    }

    #[test]
    fn a_truncated_map_reads_as_zeros_and_only_its_guard_says_so() {
        let [(file, cut), (_, whole)] = [(); 2].map(|()| mapped_ones());
        // SAFETY: the maps were declared first, so they are dropped after their guards.
        let guards = [&cut, &whole].map(|map| unsafe { Guard::new(&raw const **map) }.unwrap());
        file.set_len(0).unwrap();
        assert_eq!([last_byte(&cut), last_byte(&whole)], [0, 1]);
        assert_eq!(guards.each_ref().map(Guard::has_faulted), [true, false]);
    }

    #[test]
    fn a_fault_outside_any_guard_still_ends_the_process() {
        const IS_CHILD: &str = "VSUM_TEST_SIGBUS";
        if env::var_os(IS_CHILD).is_some() {
            let (file, map) = mapped_ones();
            // SAFETY: the guard is dropped at once.
            drop(unsafe { Guard::new(&raw const *map) }.unwrap());
            file.set_len(0).unwrap();
            black_box(last_byte(&map));
            return;
        }
        let mut child = Command::new("sh");
        child.args(["-c", r#"ulimit -c 0; exec "$0" a_fault_outside_any_guard"#]);
        let output = child.arg(env::current_exe().unwrap()).env(IS_CHILD, "1").output().unwrap();
        assert_eq!(output.status.signal(), Some(SIGBUS));
    }
}
