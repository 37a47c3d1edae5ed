//! Makes a store, streaming: its memory grows with the manifest, and not with the data.

mod records;

use std::{
    fs::{self, File},
    io::BufReader,
    ops::Range,
};

use vsum_engine::unstable::{
    algebra::CodeExt,
    bulk::{Buffer, EngineExt, Progress},
};

use self::records::RecordsWithTree;
use super::{
    FileSet, Handle, MANIFEST, PARTIAL, Staging,
    piece::{Run, Segment, digest, runs, store_pieces},
    shard_path,
    writer::{ShardOutput, ShardWriters},
};
use crate::{
    Code, Engine, Field, Manifest, Result, Shape,
    error::Context,
    manifest::{
        Contents, Digester, Digests, RecordTree,
        contents::{Table, cells_of},
        public_id,
    },
};

/// The size of a cache line. Long stripes are padded to a multiple of it, so that rows are aligned.
pub(super) const LINE: usize = 64;

/// The messages of a store that is being made.
pub(crate) trait Source: Send {
    /// Fills `bytes` from `offset` in a message, with zeros past its end.
    fn read(&mut self, message: usize, offset: usize, bytes: &mut [u8]) -> Result<()>;

    /// Reads whole messages: `stripes[i]` gets stripe `i` of each of them, one after another.
    fn read_whole(&mut self, messages: Range<usize>, stripes: &mut [&mut [u8]]) -> Result<()> {
        read_one_by_one(self, messages, stripes)
    }
}

pub(super) fn read_one_by_one(
    source: &mut (impl Source + ?Sized),
    messages: Range<usize>,
    stripes: &mut [&mut [u8]],
) -> Result<()> {
    let length = stripes[0].len() / messages.len();
    for (place, message) in messages.enumerate() {
        for (index, stripe) in stripes.iter_mut().enumerate() {
            source.read(message, index * length, &mut stripe[place * length..][..length])?;
        }
    }
    Ok(())
}

/// The data of a store that is being made, and its description.
pub(super) trait Data: Send {
    /// Fills each of the K stripes with the next piece, whose length they have.
    fn read(&mut self, piece: Range<usize>, stripes: &mut [Buffer]) -> Result<()>;

    /// The nodes whose shards are to have narrow cells, in increasing order.
    fn narrow_nodes(&self) -> &[usize] {
        &[]
    }

    /// What the manifest says of the data, once all of it has been read.
    fn describe(self) -> Result<(Contents, Digests)>;
}

/// Files, records or columns, which are digested as they are read.
struct Messages<'a> {
    shape: Shape,
    contents: &'a Contents,
    source: &'a mut dyn Source,
    digester: Digester,
}

impl Data for Messages<'_> {
    fn read(&mut self, piece: Range<usize>, stripes: &mut [Buffer]) -> Result<()> {
        read_piece(self.source, self.shape, piece.clone(), stripes)?;
        digest(&mut self.digester, self.shape, piece, stripes);
        Ok(())
    }

    fn narrow_nodes(&self) -> &[usize] {
        self.contents.narrow_nodes()
    }

    fn describe(self) -> Result<(Contents, Digests)> {
        Ok((self.contents.clone(), self.digester.finish()))
    }
}

pub(crate) struct Encoder<'a> {
    pub engine: &'a Engine,
    pub code: &'a Code,
}

impl Encoder<'_> {
    pub fn encode_table(
        &self,
        staging: Staging,
        mut table: Table,
        source: &mut dyn Source,
    ) -> Result<Manifest> {
        let stripe_bytes = self.stripe_bytes(table.rows * self.code.field().symbol_bytes());
        table.narrow = self.narrow_nodes(&table, stripe_bytes, source)?;
        self.encode(staging, &Contents::Table(table), source)
    }

    fn stripe_bytes(&self, message_bytes: usize) -> usize {
        let stripe = self.code.stripe_bytes(message_bytes);
        // Narrow cells take half as many bytes, and their stripes should be whole lines too.
        let line = if self.code.field() == Field::P61 { 2 * LINE } else { LINE };
        if stripe > 128 * line { stripe.next_multiple_of(line) } else { stripe }
    }

    pub fn encode(
        &self,
        staging: Staging,
        contents: &Contents,
        source: &mut dyn Source,
    ) -> Result<Manifest> {
        let Self { engine, code } = *self;
        let stripe = self.stripe_bytes(contents.longest(code.field()));
        let shape_of = |messages| Shape::new(public_id()?, code.field(), messages, stripe);
        let shape = shape_of(contents.messages())?;
        if let &Contents::Records { ref name, record_bytes, total_bytes, .. } = contents
            && let Some(tree) = RecordTree::new(shape.messages(), code.need() * stripe)
        {
            let layout = tree.layout(code.need() * stripe);
            let shape = shape_of(layout.messages())?;
            let contents = Contents::Records {
                name: name.clone(),
                record_bytes,
                total_bytes,
                tree: Some(tree),
            };
            return self.write_store(
                staging,
                shape,
                RecordsWithTree::new((shape, layout), contents, source, engine),
            );
        }
        let digester = Digester::new(engine, shape.store_id(), code, stripe, true);
        self.write_store(staging, shape, Messages { shape, contents, source, digester })
    }

    pub(super) fn write_store(
        &self,
        staging: Staging,
        shape: Shape,
        mut data: impl Data,
    ) -> Result<Manifest> {
        let create = |node| {
            let path = shard_path(staging.path(), node);
            let file = File::create_new(&path).at(&path)?;
            let cells = cells_of(data.narrow_nodes(), node);
            Ok(ShardOutput {
                node,
                cells,
                handle: Handle::for_writing(file, &path, node).at(&path)?,
            })
        };
        let files = (0..self.code.nodes()).map(create).collect::<Result<_>>()?;
        let mut writers = ShardWriters::new(self.engine, shape, self.code, files);
        self.write_data(shape, &mut data, &mut writers)?;
        let (contents, digests) = data.describe()?;
        let manifest = Manifest::assemble(shape, self.code.clone(), contents, digests)?;

        let partial = staging.path().join(PARTIAL);
        let finish = || -> Result<()> {
            manifest.write_json(&mut File::create_new(&partial)?)?;
            writers
                .finish(&manifest, BufReader::with_capacity(256 << 10, File::open(&partial)?))?;
            Ok(fs::rename(&partial, staging.path().join(MANIFEST))?)
        };
        finish().about("writing the store")?;
        staging.commit_set(FileSet::Store)?;
        Ok(manifest)
    }

    /// Reads each piece while the one before it is being written.
    fn write_data(
        &self,
        shape: Shape,
        data: &mut impl Data,
        writers: &mut ShardWriters,
    ) -> Result<()> {
        let [mut next, mut ready] =
            [(); 2].map(|()| (0..self.code.need()).map(|_| Buffer::default()).collect::<Vec<_>>());
        let mut unwritten = None;
        let progress = Progress::new(self.engine, shape.shard_bytes() as u64);
        for piece in store_pieces(shape, self.code, data.narrow_nodes()).map(Some).chain([None]) {
            let read = || {
                let Some(piece) = &piece else { return Ok(()) };
                next.iter_mut().for_each(|stripe| _ = stripe.reuse(piece.len()));
                data.read(piece.clone(), &mut next)?;
                progress.advance(piece.len())
            };
            let write = || {
                unwritten.map_or(Ok(()), |offset| {
                    writers.write(offset, &ready).about("writing the store")
                })
            };
            self.engine.both(read, write)?;
            std::mem::swap(&mut next, &mut ready);
            unwritten = piece.map(|piece| piece.start);
        }
        Ok(())
    }
}

/// Reads a piece into the start of each stripe's buffer.
fn read_piece(
    source: &mut dyn Source,
    shape: Shape,
    piece: Range<usize>,
    stripes: &mut [Buffer],
) -> Result<()> {
    for run in runs(shape, piece.clone()) {
        let (Run::Whole { within, .. } | Run::Part(Segment { within, .. })) = &run;
        let parts = stripes.iter_mut().map(|stripe| &mut stripe[within.clone()]);
        match &run {
            Run::Whole { messages, .. } => {
                source.read_whole(messages.clone(), &mut parts.collect::<Vec<_>>())?;
            }
            Run::Part(Segment { message, offset, .. }) => {
                for (index, part) in parts.enumerate() {
                    source.read(*message, index * shape.stripe_bytes() + offset, part)?;
                }
            }
        }
    }
    Ok(())
}
