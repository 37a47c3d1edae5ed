//! Why a command failed, as the line that it prints.

use std::{error::Error, fmt, path::Path};

pub(super) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub(super) struct Failure(pub String);

impl<E: Error> From<E> for Failure {
    fn from(cause: E) -> Self {
        Self(cause.to_string())
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Puts the file or flag that a failure is about in front of it.
pub(super) trait Context<T>: Sized {
    fn about(self, subject: impl fmt::Display) -> Result<T>;

    fn at(self, path: &Path) -> Result<T> {
        self.about(path.display())
    }
}

impl<T, E: fmt::Display> Context<T> for Result<T, E> {
    fn about(self, subject: impl fmt::Display) -> Result<T> {
        self.map_err(|cause| Failure(format!("{subject}: {cause}")))
    }
}

/// Fails with a message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(super::failure::Failure(format!($($message)+)));
        }
    };
}

pub(super) use ensure;
