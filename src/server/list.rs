//! The routes of a published list: which releases the node holds, and each one with its signature.

use axum::{
    Json,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};

use super::{
    refusal::{NO_STORE, Refusal},
    served::Served,
};
use crate::session::protocol::ListDescription;

fn not_found(cause: impl ToString) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, cause)
}

/// `path` is the list's name, and for one release a slash and its number too.
pub(super) fn response(
    served: &Served,
    path: &str,
    max_query_bytes: u64,
) -> Result<Response, Refusal> {
    let Served::Followed(shelf) = served else {
        return Err(not_found("the node follows no feed: its operator must serve with --follow"));
    };
    let (name, releases) = shelf.listed().map_err(Refusal::unavailable)?;
    let (wanted, number) =
        path.split_once('/').map_or((path, None), |(name, rest)| (name, Some(rest)));
    if wanted != name {
        return Err(not_found(format_args!("the node holds another list, {name}")));
    }
    let Some(number) = number else {
        let description =
            ListDescription::new(shelf.node, max_query_bytes, [releases, shelf.successors()]);
        return Ok(([NO_STORE], Json(description)).into_response());
    };
    let signed = number.parse().ok().and_then(|number| shelf.signed(number));
    let signed = signed.ok_or_else(|| not_found("the node holds no such release"))?;
    Ok(([NO_STORE, (header::CONTENT_TYPE, "text/plain; charset=utf-8")], signed).into_response())
}
