//! The tokens that admit clients to a node, and each one's quota.

use std::{
    collections::HashMap,
    fs::File,
    io::Read,
    num::NonZero,
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use axum::http::{HeaderMap, StatusCode, header};
use zeroize::Zeroizing;

use super::{metrics::Metrics, refusal::Refusal};
use crate::{
    Result,
    error::{Context, ensure, error},
    session::protocol::Token,
};

const MAX_FILE_BYTES: u64 = 16 << 20;
const MAX_PERIOD: Duration = Duration::from_secs(366 * 86_400);

#[derive(Clone)]
pub(super) enum Tokens {
    One(Token),
    File(PathBuf),
}

/// So many queries in a period. They may all come at once, and are then earned back at an even pace.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Quota {
    queries: NonZero<u32>,
    period: Duration,
}

/// Each token goes by its hash, so that the time of a comparison says nothing about it.
type Quotas = HashMap<blake3::Hash, Option<Quota>>;

/// Reads a file that has a token on each line, which may be followed by a quota and a comment.
pub(crate) fn parse_tokens(text: &str) -> Result<Quotas> {
    let mut quotas = Quotas::new();
    for (line, number) in text.trim_start_matches('\u{feff}').lines().zip(1..) {
        let mut words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
        let Some(token) = words.next() else { continue };
        let mut add = || {
            let (token, quota) = (Token::new(token)?, words.next().map(parse_quota).transpose()?);
            ensure!(words.next().is_none(), Invalid, "a comment must start with #");
            ensure!(quotas.insert(token.hash(), quota).is_none(), Invalid, "the token is repeated");
            Ok::<_, crate::Error>(())
        };
        add().about(format_args!("line {number}"))?;
    }
    Ok(quotas)
}

fn parse_quota(word: &str) -> Result<Quota> {
    let quota = word.split_once('/').and_then(|(queries, period)| {
        let period = humantime::parse_duration(period).ok().filter(|period| *period <= MAX_PERIOD);
        Some(Quota { queries: queries.parse().ok()?, period: period? })
    });
    // The word is not quoted, since it may be a part of a token.
    quota.filter(|quota| !quota.period.is_zero()).ok_or_else(|| {
        error!(
            Invalid,
            "a token is one word of printable ASCII, and only a quota such as 1000/1h may follow it, \
             for up to a year"
        )
    })
}

fn read_tokens(path: &Path) -> Result<Quotas> {
    let mut text = Zeroizing::new(String::new());
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_string(&mut text)?;
    ensure!(
        text.len() as u64 <= MAX_FILE_BYTES,
        Limit,
        "it is past the limit of {MAX_FILE_BYTES} bytes"
    );
    parse_tokens(&text)
}

/// Checks each request's token.
pub(super) struct Gate {
    file: Option<PathBuf>,
    /// `None` admits everyone.
    grants: Option<Mutex<Grants>>,
    /// Any quota allows so many queries at once.
    least_burst: u32,
    metrics: Metrics,
}

struct Grants {
    quotas: Quotas,
    /// For each token that has used some of its quota, when it will have earned all of that back.
    repaid_at: HashMap<blake3::Hash, Instant>,
}

/// The token of a request that was let in, if the node asks for one.
pub(super) struct Admission(Option<blake3::Hash>);

impl Gate {
    pub fn new(tokens: Option<&Tokens>, least_burst: u32, metrics: &Metrics) -> Result<Self> {
        let (quotas, file) = match tokens {
            None => (None, None),
            Some(Tokens::One(token)) => (Some([(token.hash(), None)].into()), None),
            Some(Tokens::File(path)) => {
                let quotas = read_tokens(path).at(path)?;
                let none =
                    "has no token, which is one word of printable ASCII that does not start with #";
                ensure!(!quotas.is_empty(), Invalid, "{} {none}", path.display());
                // A pipe can be read only once.
                (Some(quotas), path.is_file().then(|| path.clone()))
            }
        };
        let grants = quotas.map(|quotas| Grants { quotas, repaid_at: HashMap::new() }.into());
        Ok(Self { file, grants, least_burst, metrics: metrics.clone() })
    }

    /// Reads the file again. What a token has used stays counted, unless its quota has changed.
    pub fn reload(&self) {
        let Some(path) = &self.file else { return };
        match (read_tokens(path).at(path), self.lock()) {
            (Ok(new), Some(mut grants)) => {
                tracing::info!(tokens = new.len(), "the tokens were reloaded");
                let Grants { quotas, repaid_at } = &mut *grants;
                repaid_at.retain(|token, _| new.get(token) == quotas.get(token));
                *quotas = new;
            }
            (Err(cause), _) => tracing::error!(%cause, "the old tokens stay in use"),
            (Ok(_), None) => {}
        }
    }

    pub fn admit(&self, headers: &HeaderMap) -> Result<Admission, Refusal> {
        let Some(grants) = self.lock() else { return Ok(Admission(None)) };
        let given = headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .and_then(|(_, token)| Some(Token::new(token).ok()?.hash()));
        if given.is_some_and(|token| grants.quotas.contains_key(&token)) {
            return Ok(Admission(given));
        }
        self.metrics.refused_tokens.inc();
        Err(Refusal::new(StatusCode::UNAUTHORIZED, "this node needs its bearer token"))
    }

    /// Counts a query against its token's quota.
    pub fn charge(&self, Admission(token): Admission, now: Instant) -> Result<(), Refusal> {
        let (Some(token), Some(mut grants)) = (token, self.lock()) else { return Ok(()) };
        let Some(&Some(Quota { queries, period })) = grants.quotas.get(&token) else {
            return Ok(());
        };
        let repaid_at = grants.repaid_at.entry(token).or_insert(now);
        let price = period / queries.get();
        let (owed, credit) = (
            repaid_at.saturating_duration_since(now) + price,
            period.max(self.least_burst * price),
        );
        if owed <= credit {
            *repaid_at = now + owed;
            return Ok(());
        }
        self.metrics.over_quota.inc();
        let wait =
            Duration::from_secs((owed - credit + (self.least_burst - 1) * price).as_secs() + 1);
        let [period, shown] = [period, wait].map(humantime::format_duration);
        let cause =
            format!("the token has used its quota of {queries} queries in {period}: wait {shown}");
        Err(Refusal::new(StatusCode::TOO_MANY_REQUESTS, cause).retry_after(wait))
    }

    fn lock(&self) -> Option<MutexGuard<'_, Grants>> {
        Some(self.grants.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quota_may_be_used_at_once_and_is_earned_back_evenly() {
        let quotas = parse_tokens("\u{feff}# clients\r\na 3/1m # Ada\r\n\r\nb\r\n").unwrap();
        let grants = Some(Grants { quotas, repaid_at: HashMap::new() }.into());
        let (gate, start) = (
            Gate { file: None, grants, least_burst: 1, metrics: Metrics::default() },
            Instant::now(),
        );
        let admitted = |token: &str, seconds| {
            let admission = || Admission(Some(Token::new(token).unwrap().hash()));
            let now = start + Duration::from_secs(seconds);
            (0..10).filter(|_| gate.charge(admission(), now).is_ok()).count()
        };
        assert_eq!([0, 19, 20, 60, 1000].map(|seconds| admitted("a", seconds)), [3, 0, 1, 2, 3]);
        assert_eq!(admitted("b", 0), 10);
    }

    #[test]
    fn a_bad_line_is_named_and_not_quoted() {
        for line in ["b secret", "b 0/1h", "b 1/0s", "b 1/9y", "b 1/1h secret", "a", "sécret"] {
            let cause = parse_tokens(&format!("a\n{line}")).err().unwrap().to_string();
            assert!(cause.starts_with("line 2: ") && !cause.contains("cret"), "{cause}");
        }
        assert!(parse_tokens("#tokens\n").unwrap().is_empty());
    }
}
