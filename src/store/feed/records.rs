//! Goes between a feed's stores and what a release records of them.

use std::path::Path;

use super::folder::{FeedFolder, hash_file};
use crate::{
    Engine, Manifest, Result,
    error::{Context, Operation, ensure},
    feed::StoreRecord,
    manifest::json::HexBytes,
    store::{MANIFEST, Survey, shard_path},
};

pub(super) fn survey(folder: &FeedFolder, records: &[StoreRecord]) -> Result<Vec<Survey>> {
    let survey = |record: &StoreRecord| {
        let path = folder.store(record.id.0);
        Survey::new(&path)
            .and_then(|survey| record.expect(&survey.manifest).map(|()| survey))
            .at(&path)
    };
    records.iter().map(survey).collect()
}

/// Checks that a store which stays has its shards. Reading them would cost as much as the whole list.
pub(super) fn check_shards(folder: &FeedFolder, record: &StoreRecord) -> Result<()> {
    for (node, &length) in record.shard_bytes.iter().enumerate() {
        let path = shard_path(&folder.store(record.id.0), node);
        ensure!(
            path.metadata().is_ok_and(|file| file.len() == length),
            Malformed,
            [
                format!("{} is missing or cut short: mend the feed with ", path.display()),
                Operation::Repair
            ]
        );
    }
    Ok(())
}

pub(super) fn record_of(store: &Path, manifest: &Manifest, engine: &Engine) -> Result<StoreRecord> {
    let length = |path: &Path| Ok::<_, crate::Error>(path.metadata().at(path)?.len());
    let shards = (0..manifest.code().nodes()).map(|node| shard_path(store, node));
    Ok(StoreRecord {
        id: HexBytes(manifest.shape().store_id()),
        checksum: HexBytes(manifest.checksum()),
        manifest_bytes: length(&store.join(MANIFEST))?,
        shard_bytes: shards.clone().map(|path| length(&path)).collect::<Result<_>>()?,
        shards: shards.map(|path| hash_file(&path, engine).at(&path)).collect::<Result<_>>()?,
    })
}
