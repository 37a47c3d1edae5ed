//! Sends the copy of the manifest that each shard has.

use axum::{
    body::Body,
    http::header,
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use tokio::task::spawn_blocking;

use super::served::Chosen;
use crate::{Result, error::error, store::read_manifest_copy};

/// A manifest may be large, so it is read this many blocks at a time.
const BLOCKS_AT_ONCE: usize = 16;

/// Fails if the copy's first part is damaged. Later damage cuts the response short.
pub(super) async fn response(shard: Chosen) -> Result<Response> {
    let headers = [
        (header::CONTENT_TYPE, "application/json".to_owned()),
        (header::CONTENT_LENGTH, shard.header().manifest_bytes.to_string()),
        // The same URL gives another manifest after each update.
        (header::CACHE_CONTROL, "no-cache".to_owned()),
    ];
    let shard = match shard {
        Chosen::File(shard) => shard,
        Chosen::Front(front) => return Ok((headers, front.manifest.clone()).into_response()),
    };
    let blocks = read_manifest_copy(shard.file.clone(), shard.header, 0);
    let (first, blocks) = next_part(blocks).await?;
    let rest = stream::try_unfold(blocks, async |blocks| -> Result<_> {
        Ok(Some(next_part(blocks).await?).filter(|(part, _)| !part.is_empty()))
    });
    Ok((headers, Body::from_stream(stream::iter([Ok(first)]).chain(rest))).into_response())
}

async fn next_part<I>(mut blocks: I) -> Result<(Vec<u8>, I)>
where
    I: Iterator<Item = Result<Vec<u8>>> + Send + 'static,
{
    let read = move || {
        let part = blocks.by_ref().take(BLOCKS_AT_ONCE).collect::<Result<Vec<_>>>()?;
        Ok((part.concat(), blocks))
    };
    spawn_blocking(read).await.map_err(|cause| error!(Io, "{cause}"))?
}
