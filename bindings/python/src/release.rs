//! A published list's release.

use std::time::SystemTime;

use pyo3::prelude::*;

/// Times are in seconds since 1970.
#[derive(IntoPyObject)]
pub struct Release {
    name: String,
    number: u64,
    issued: u64,
    expires: u64,
    age_seconds: u64,
    newer: Option<u64>,
}

impl From<&vsum::feed::Release> for Release {
    fn from(release: &vsum::feed::Release) -> Self {
        let [issued, expires] = [release.issued, release.expires]
            .map(|time| time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs());
        let (name, age_seconds) = (release.name.clone(), release.age.as_secs());
        Self { name, number: release.number, issued, expires, age_seconds, newer: release.newer }
    }
}
