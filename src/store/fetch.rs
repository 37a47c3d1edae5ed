//! A request from end to end, with the nodes in this process.

use std::io::{Cursor, Seek, Write};

use vsum_engine::unstable::{
    bulk::Progress, files::ShardFile, hosting::AnswerStream, wire::ShapeExt,
};

use super::{Store, handle::may_stay_open, replace, shard_path};
use crate::{
    Client, Decoder, Fetched, Function, Limits, Query, Result, Shard,
    error::{Context, ErrorExt, Note, Operation, ensure, message},
    feed::Release,
};

impl Store {
    /// For a caller that decodes answers itself: checks that a result with this [store
    /// id](Fetched::store_id) is from this store. It gives the result's release, if any, and a warning if the feed
    /// has moved on since.
    ///
    /// # Errors
    ///
    /// `Invalid` if it is from another store, or from another version of this one. `Stale` if its release
    /// may no longer answer.
    pub fn check_version(&self, store_id: [u8; 16]) -> Result<(Option<Release>, Option<Note>)> {
        let is_own = store_id == self.manifest().shape().store_id();
        ensure!(is_own, Invalid, "the request was made for another store");
        let newer = self.manifest().expect_current()?;
        let release = self.release().map(|opened| Release {
            newer,
            age: opened.issued.elapsed().unwrap_or_default(),
            ..opened.clone()
        });
        let note = release.as_ref().and_then(Release::newer_note);
        Ok((release, note))
    }

    /// Makes a request, answers it from this store's own shards on the client's engine, and decodes.
    /// That hides nothing from this machine: it is for trying things out.
    ///
    /// # Errors
    ///
    /// As for [`Client::request`] and [`Decoder::decode`](crate::Decoder::decode). A shard that
    /// cannot be read counts as a silent node.
    pub fn fetch(&self, client: &Client, function: &Function) -> Result<Fetched> {
        Ok(self.fetch_into(client, function, Cursor::new(Vec::new()))?.map(Cursor::into_inner))
    }

    /// Like [`Store::fetch`], in bounded memory. **On an error, discard what was written.**
    ///
    /// # Errors
    ///
    /// As for [`Store::fetch`], and `Io` if the output fails.
    pub fn fetch_into<W: Write + Seek>(
        &self,
        client: &Client,
        function: &Function,
        mut output: W,
    ) -> Result<Fetched<W>> {
        let (release, note) = self.check_version(self.manifest().shape().store_id())?;
        let (function, mut notes) = function.for_store(client.manifest()?)?;
        notes.extend(note);
        let mut so_far = None;
        for request in client.requests(&function)? {
            so_far = Some(self.answer_and_decode(client, request, &mut output)?.after(so_far));
        }
        let fetched = so_far.expect("there is a request");
        Ok(Fetched { release, notes, ..fetched.map(|()| output) })
    }

    fn answer_and_decode(
        &self,
        client: &Client,
        (queries, decoder): (Vec<Query<'static>>, Decoder),
        output: &mut (impl Write + Seek),
    ) -> Result<Fetched<()>> {
        let folder = self.folder_of(decoder.shape());
        let open = |query: Query<'static>| {
            let path = replace::locate(&shard_path(&folder, query.node()));
            let mut file = ShardFile::open(&path, true).map_err(|cause| {
                cause.advise(message![
                    "with K shards left, ",
                    Operation::Repair,
                    " and ",
                    Operation::Restore,
                    " work"
                ])
            })?;
            if !may_stay_open(query.node()) {
                file = file.without_descriptor(&path);
            }
            let shard = Shard::from(file);
            decoder.shape().expect(shard.shape(), "shard").at(&path)?;
            Ok((query.compile(shard.shape(), &Limits::default())?, shard, path))
        };
        let nodes: Vec<Result<_>> = queries.into_iter().map(open).collect();
        let progress = Progress::new(&client.engine, decoder.costs().download_bytes as u64);
        let answers = nodes.iter().map(|node| {
            let (plan, shard, path) = node.as_ref().map_err(Clone::clone)?;
            let answer = AnswerStream::new(&client.engine, plan, shard).at(path)?;
            Ok((path.display().to_string(), progress.count(answer)))
        });
        let report = decoder.decode_named(answers, output)?;
        Ok(Fetched::new(&decoder, (), report))
    }
}
