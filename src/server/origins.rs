//! Which web pages may ask a node (CORS).

use std::time::Duration;

use axum::{
    Router,
    http::{HeaderName, HeaderValue, Method, Uri, header},
};
use tower_http::cors::{AllowOrigin, CorsLayer};

use crate::{Result, error::error, session::protocol::SHARD_HEADER};

const ANY: &str = "*";
/// How long a browser may cache the response to a preflight, and so save a round trip.
const PREFLIGHT_MAX_AGE: Duration = Duration::from_secs(3600);

#[derive(Clone, Default)]
pub(super) struct Origins(Vec<HeaderValue>);

impl Origins {
    pub fn add(&mut self, origin: &str) -> Result<()> {
        let spelt = if origin == ANY { Some(ANY.to_owned()) } else { as_browsers_spell(origin) };
        let value = spelt.and_then(|origin| origin.parse().ok()).ok_or_else(|| {
            error!(
                Invalid,
                "{origin:?} is not an origin: give SCHEME://HOST[:PORT] with no path, or * for any"
            )
        })?;
        self.0.push(value);
        Ok(())
    }

    /// Opens the routes that `router` has so far to these origins.
    pub fn allow<S: Clone + Send + Sync + 'static>(&self, router: Router<S>) -> Router<S> {
        let origins = match &self.0[..] {
            [] => return router,
            list if list.iter().any(|origin| origin == ANY) => AllowOrigin::any(),
            list => AllowOrigin::list(list.to_vec()),
        };
        let headers =
            [header::AUTHORIZATION, header::CONTENT_TYPE, HeaderName::from_static(SHARD_HEADER)];
        let cors = CorsLayer::new()
            .allow_origin(origins)
            .allow_methods([Method::GET, Method::POST])
            .allow_headers(headers)
            .expose_headers([header::RETRY_AFTER])
            .max_age(PREFLIGHT_MAX_AGE);
        router.layer(cors)
    }
}

/// Origins are compared as text. A browser sends a page's origin in lower case, and without a default port.
fn as_browsers_spell(origin: &str) -> Option<String> {
    let origin = origin.strip_suffix('/').unwrap_or(origin).to_ascii_lowercase();
    let uri: Uri = origin.parse().ok().filter(|_| !origin.contains('*'))?;
    let bare = format!("{}://{}", uri.scheme_str()?, uri.host()?);
    let whole = uri.port_u16().map_or_else(|| bare.clone(), |port| format!("{bare}:{port}"));
    let is_default =
        matches!((uri.scheme_str()?, uri.port_u16()), ("http", Some(80)) | ("https", Some(443)));
    (whole == origin).then_some(if is_default { bare } else { whole })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_is_spelt_as_a_browser_would_or_refused() {
        for (given, spelt) in [
            ("HTTPS://App.Example:443/", "https://app.example"),
            ("http://app.example:443", "http://app.example:443"),
            ("http://[::1]:8400", "http://[::1]:8400"),
            ("chrome-extension://abcdef", "chrome-extension://abcdef"),
        ] {
            assert_eq!(as_browsers_spell(given).as_deref(), Some(spelt));
        }
        for odd in [
            "",
            "null",
            "a.example",
            "https://a/b",
            "https://a?b",
            "https://u@a",
            "https://*.a",
            "https://a:99999",
            "https://a\r\n",
        ] {
            assert!(Origins::default().add(odd).is_err(), "{odd}");
        }
    }
}
