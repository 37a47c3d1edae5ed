//! A response that refuses a request.

use axum::{
    http::{HeaderName, StatusCode, header},
    response::{IntoResponse, Response},
};

use crate::{Error, ErrorKind};

/// Keeps browsers and proxies from caching a response that may differ the next time.
pub(super) const NO_STORE: (HeaderName, &str) = (header::CACHE_CONTROL, "no-store");

/// A status, and the line of text that gives the cause.
pub(super) struct Refusal(pub StatusCode, pub String);

impl From<Error> for Refusal {
    fn from(cause: Error) -> Self {
        let status = match cause.kind() {
            ErrorKind::Malformed | ErrorKind::Version | ErrorKind::Invalid => {
                StatusCode::BAD_REQUEST
            }
            ErrorKind::Mismatch | ErrorKind::Limit => StatusCode::UNPROCESSABLE_ENTITY,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, cause.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let advice = match self.0 {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Bearer")]),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some([(header::RETRY_AFTER, "1")])
            }
            _ => None,
        };
        (self.0, [NO_STORE], advice, self.1 + "\n").into_response()
    }
}
