//! A response that refuses a request.

use std::time::Duration;

use axum::{
    http::{HeaderName, StatusCode, header},
    response::{IntoResponse, Response},
};

use crate::{Error, ErrorKind};

/// Keeps browsers and proxies from caching a response that may differ the next time.
pub(super) const NO_STORE: (HeaderName, &str) = (header::CACHE_CONTROL, "no-store");

pub(super) struct Refusal {
    pub status: StatusCode,
    /// One line of text.
    cause: String,
    /// How long the client should wait, if the status is one that passes.
    wait: Duration,
}

impl Refusal {
    pub fn new(status: StatusCode, cause: impl ToString) -> Self {
        Self { status, cause: cause.to_string(), wait: Duration::from_secs(1) }
    }

    pub fn unavailable(cause: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, cause)
    }

    pub fn retry_after(self, wait: Duration) -> Self {
        Self { wait, ..self }
    }
}

impl From<Error> for Refusal {
    fn from(cause: Error) -> Self {
        let status = match cause.kind() {
            ErrorKind::Malformed | ErrorKind::Version | ErrorKind::Invalid => {
                StatusCode::BAD_REQUEST
            }
            ErrorKind::Mismatch | ErrorKind::Limit => StatusCode::UNPROCESSABLE_ENTITY,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, cause)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Bearer".to_owned())]),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some([(header::RETRY_AFTER, self.wait.as_secs().to_string())])
            }
            _ => None,
        };
        (self.status, [NO_STORE], advice, self.cause + "\n").into_response()
    }
}
