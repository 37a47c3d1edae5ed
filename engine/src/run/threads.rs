//! The threads that an engine works on.

#[cfg(feature = "rayon")]
use std::sync::Arc;

#[derive(Debug, Clone, Default)]
pub(super) enum Threads {
    #[cfg_attr(not(feature = "rayon"), default)]
    Caller,
    #[cfg(feature = "rayon")]
    #[default]
    CurrentPool,
    #[cfg(feature = "rayon")]
    Pool(Arc<rayon::ThreadPool>),
}

impl Threads {
    pub fn count(&self) -> usize {
        match self {
            Self::Caller => 1,
            #[cfg(feature = "rayon")]
            Self::CurrentPool => rayon::current_num_threads(),
            #[cfg(feature = "rayon")]
            Self::Pool(pool) => pool.current_num_threads(),
        }
    }

    pub fn join<T: Send>(
        &self,
        first: impl FnOnce() -> T + Send,
        second: impl FnOnce() -> T + Send,
    ) -> (T, T) {
        match self {
            Self::Caller => (first(), second()),
            #[cfg(feature = "rayon")]
            Self::CurrentPool => rayon::join(first, second),
            #[cfg(feature = "rayon")]
            Self::Pool(pool) => pool.join(first, second),
        }
    }

    /// Like [`Threads::join`], but `own` stays on the calling thread, so it need not be `Send`.
    pub fn beside<T>(&self, own: impl FnOnce() -> T, other: impl FnOnce() + Send) -> T {
        match self {
            Self::Caller => (own(), other()).0,
            #[cfg(feature = "rayon")]
            Self::CurrentPool => rayon::in_place_scope(|scope| {
                scope.spawn(|_| other());
                own()
            }),
            #[cfg(feature = "rayon")]
            Self::Pool(pool) => pool.in_place_scope(|scope| {
                scope.spawn(|_| other());
                own()
            }),
        }
    }
}
