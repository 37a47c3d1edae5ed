//! A request from end to end, with the nodes in this process.

use std::{
    fmt,
    io::{Cursor, Seek, Write},
};

use super::{Store, handle::may_stay_open, replace};
use crate::{
    Client, Column, Costs, Decimal, Decoder, Function, Limits, Query, Report, Result, Shard,
    error::{Context, Operation, message},
    node::{AnswerStream, file::ShardFile},
};

/// A checked result, and what is known of the request that got it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Fetched<T = Vec<u8>> {
    /// The result's bytes, or the output that they were written to.
    pub result: T,
    /// How to read the result as decimals, if it comes from a table.
    pub column: Option<Column>,
    /// Which nodes misbehaved.
    pub report: Report,
    /// The bytes that the request sent and received, and its other costs.
    pub costs: Costs,
}

impl Fetched {
    /// The value in each row, if the result is a table's column or an
    /// [exact sum](crate::Manifest::weights).
    pub fn values(&self) -> Option<Vec<Decimal>> {
        Some(self.column.as_ref()?.values(&self.result).collect())
    }
}

impl<T> Fetched<T> {
    pub(crate) fn new(decoder: &Decoder, result: T, report: Report) -> Self {
        Self { result, column: decoder.column().cloned(), report, costs: decoder.costs() }
    }

    /// The same, with its result converted.
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Fetched<U> {
        let Self { result, column, report, costs } = self;
        Fetched { result: convert(result), column, report, costs }
    }
}

impl<T> fmt::Debug for Fetched<T> {
    /// Leaves out the result, which would give the function away.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fetched")
            .field("report", &self.report)
            .field("costs", &self.costs)
            .finish_non_exhaustive()
    }
}

impl Store {
    /// Makes a request, answers it from this store's own shards on the client's engine, and decodes.
    /// That hides nothing from this machine: it is for trying things out.
    pub fn fetch(&self, client: &Client, function: &Function) -> Result<Fetched> {
        Ok(self.fetch_into(client, function, Cursor::new(Vec::new()))?.map(Cursor::into_inner))
    }

    /// Like [`Store::fetch`], in bounded memory. **On an error, discard what was written.**
    pub fn fetch_into<W: Write + Seek>(
        &self,
        client: &Client,
        function: &Function,
        mut output: W,
    ) -> Result<Fetched<W>> {
        let (queries, decoder) = client.request(function)?;
        let open = |query: Query<'static>| {
            let path = replace::locate(&self.shard_path(query.node()));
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
            let shard = Shard::of_file(file);
            decoder.setting.shape.expect(shard.shape(), "shard").at(&path)?;
            Ok((query.compile(shard.shape(), &Limits::default())?, shard, path))
        };
        let nodes: Vec<Result<_>> = queries.into_iter().map(open).collect();
        let progress = client.engine.progress(decoder.costs().download_bytes as u64);
        let answers = nodes.iter().map(|node| {
            let (plan, shard, path) = node.as_ref().map_err(Clone::clone)?;
            let answer = AnswerStream::new(&client.engine, plan, shard).at(path)?;
            Ok((path.display().to_string(), progress.count(answer)))
        });
        let report = decoder.decode_named(answers, &mut output)?;
        Ok(Fetched::new(&decoder, output, report))
    }
}
