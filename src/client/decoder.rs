//! From answers to a checked result.

use std::{
    fmt,
    io::{Read, Seek, Write},
};

use vsum_engine::unstable::{
    bulk::EngineExt,
    wire::{AnswerHeader, ShapeExt},
};

use super::{
    Report,
    answers::{Body, Faults, Feed, Sink, TagCheck},
    column::ColumnFormat,
    parameters::{Geometry, Parameters},
    secret::Secret,
    tags::KeyLayout,
};
use crate::{
    Column, Costs, Engine, Entries, Result, Scheme, Shape,
    client::secrecy::wiping_stack,
    error::{Context, ensure, error},
    manifest::json::{self, Seal},
};

/// Windows of up to this many bytes are decoded within one core's cache. They get one thread, since moving them
/// between the caches of several would take longer than it saves.
pub(super) const CACHED_WINDOW: usize = 4 << 20;

/// Turns the answers to one request into its result. It holds the request's secrets.
pub struct Decoder {
    secret: Secret,
    pub(crate) parameters: Parameters,
    pub(crate) geometry: Geometry,
    pub(crate) engine: Engine,
    /// How to read each result as decimals. For `Function::message` or `named` on a table it is set
    /// here, but not saved in the secret.
    columns: Vec<Column>,
}

impl Decoder {
    pub(super) fn new(secret: Secret, parameters: &Parameters, engine: Engine) -> Result<Self> {
        let parameters = secret.narrow(parameters);
        let geometry = secret.geometry(&parameters)?;
        let columns = secret.columns();
        Ok(Self { secret, parameters, geometry, engine, columns: Vec::new() }.with_columns(columns))
    }

    pub(super) fn with_columns(self, formats: Vec<ColumnFormat>) -> Self {
        let column = |format| Column::new(self.parameters.field(), format);
        Self { columns: formats.into_iter().map(column).collect(), ..self }
    }

    /// Reads what [`Decoder::write_secret`] wrote.
    ///
    /// # Errors
    ///
    /// `Malformed` if the secret is damaged, and `Version` if a later release wrote it.
    pub fn from_secret(json: &[u8]) -> Result<Self> {
        let (secret, _) = wiping_stack(|| json::open::<Secret>("secret", json))?;
        let parameters = secret.parameters()?;
        Self::new(secret, &parameters, Engine::default())
    }

    /// Saves the decoder, to decode later or elsewhere. **Whoever reads it learns the function.**
    ///
    /// # Errors
    ///
    /// `Io` if the output fails.
    pub fn write_secret(&self, output: &mut impl Write) -> Result<()> {
        wiping_stack(|| json::write("secret", &self.secret, Seal::of(&self.secret)?, output))
    }

    /// Decodes with this engine's kernel and threads.
    #[must_use]
    pub fn with_engine(self, engine: Engine) -> Self {
        Self { engine, ..self }
    }

    /// The store that the request is for.
    pub fn shape(&self) -> Shape {
        self.parameters.shape
    }

    /// The scheme in use, which is never [`Scheme::Auto`].
    pub fn scheme(&self) -> Scheme {
        self.secret.state.get().scheme()
    }

    /// What the request moves and asks of the nodes.
    pub fn costs(&self) -> Costs {
        Costs::new(self.scheme(), &self.parameters, self.geometry)
    }

    /// How to read the result as decimals, if it is a table's column or an
    /// [exact sum](crate::Manifest::weights) of columns.
    pub fn column(&self) -> Option<&Column> {
        self.columns.first().filter(|_| self.secret.sums.is_none())
    }

    /// That column, or one for each of a table's [several sums](crate::Function::sums).
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The length of each part of the result, if the request is for several
    /// [messages](crate::Function::messages) or [sums](crate::Function::sums).
    pub fn lengths(&self) -> Option<Vec<usize>> {
        let of_sums = self.secret.sums.map(|sums| vec![self.secret.bytes.len(); sums]);
        of_sums.or_else(|| self.secret.state.lengths())
    }

    /// Whether hashes or tags show a forged result. Only an [unauthenticated](crate::Client::unauthenticated)
    /// request may have neither.
    pub fn is_proven(&self) -> bool {
        // With nothing to download, there is nothing to forge.
        self.secret.is_proven() || self.geometry.outputs == 0
    }

    /// Whether the request is for [keys](crate::Function::keys).
    pub fn has_keys(&self) -> bool {
        self.secret.state.paths().is_some()
    }

    /// Finds each key's rows in the decoded result of a request for [keys](crate::Function::keys).
    /// That result is pages of the store, and its length does not depend on which keys are there.
    ///
    /// # Errors
    ///
    /// `Invalid` if this is not such a result, and `Malformed` if the publisher wrote a bad page.
    pub fn entries(&self, result: &[u8]) -> Result<Entries> {
        match self.secret.state.paths() {
            Some(state) if result.len() == self.result_bytes() => {
                state.entries(&self.parameters, result)
            }
            _ => Err(error!(Invalid, "this is not the result of a request for keys")),
        }
    }

    /// The length of the result.
    pub fn result_bytes(&self) -> usize {
        self.secret.bytes.len() * self.parameters.sums
    }

    /// Decodes answers, in any order, and checks the result against the manifest.
    ///
    /// # Errors
    ///
    /// `Faulty` if more answers are wrong or missing than the request allowed for. If it allowed
    /// for none, an unusable answer gives its own kind, such as `Mismatch` or `Malformed`.
    pub fn decode(&self, answers: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Vec<u8>> {
        let answers: Vec<_> = answers.into_iter().collect();
        let feed = self.feed_from_memory(&answers)?;
        // Only now is it known that the answers are long enough to hold such a result.
        feed.faults.check()?;
        let mut result = vec![0; self.result_bytes()];
        self.run(feed, Sink::Memory(&mut result))?;
        Ok(result)
    }

    /// Decodes answers where they lie, straight into a buffer of [`Decoder::result_bytes`], and says
    /// which nodes misbehaved. It is fastest if all of them start on a 64-byte boundary.
    ///
    /// The check comes last: **on an error, discard the buffer's contents.**
    ///
    /// # Errors
    ///
    /// As for [`Decoder::decode`], and `Invalid` for a buffer of another length.
    pub fn decode_to_slice(
        &self,
        answers: impl IntoIterator<Item: AsRef<[u8]>>,
        result: &mut [u8],
    ) -> Result<Report> {
        ensure!(
            result.len() == self.result_bytes(),
            Invalid,
            "the buffer is not as long as the result: see Decoder::result_bytes"
        );
        let answers: Vec<_> = answers.into_iter().collect();
        self.run(self.feed_from_memory(&answers)?, Sink::Memory(result))
    }

    /// Decodes answers as they are read, in bounded memory, and says which nodes misbehaved.
    ///
    /// The result is written from the output's current position on, and in K places at a time,
    /// which is why it must seek. The check comes last: **on an error, discard what was written.**
    ///
    /// # Privacy
    ///
    /// **Never read the answers straight from the nodes' connections.** The time between reads, the
    /// bytes written, and whether the output runs out of room all depend on the function. Receive
    /// each answer whole into memory or a file, close every connection, and only then decode.
    ///
    /// # Errors
    ///
    /// As for [`Decoder::decode`], and `Io` if the output fails.
    pub fn decode_into(
        &self,
        answers: impl IntoIterator<Item: Read>,
        output: &mut (impl Write + Seek),
    ) -> Result<Report> {
        self.decode_named(answers.into_iter().zip(1..).map(by_place), output)
    }

    /// Decodes answers that each come with a name for error messages. One that could not be opened
    /// comes as that error, and counts as a silent node's.
    pub(crate) fn decode_named(
        &self,
        answers: impl Iterator<Item = Result<(String, impl Read)>>,
        output: &mut (impl Write + Seek),
    ) -> Result<Report> {
        let feed = self.sort(answers, |reader| Body::Reader(Box::new(reader)))?;
        self.run(feed, Sink::writer(output)?)
    }

    /// Decodes each node's answer, whose header has been read. `faults` has the nodes without one.
    pub(crate) fn decode_bodies(
        &self,
        bodies: Vec<Option<Body>>,
        faults: Faults,
        output: &mut (impl Write + Seek),
    ) -> Result<Report> {
        self.run(self.feed(bodies, faults), Sink::writer(output)?)
    }

    fn run(&self, feed: Feed, mut sink: Sink) -> Result<Report> {
        wiping_stack(|| {
            feed.faults.check()?;
            let mut feed = feed.with_tags(self.tag_check());
            let cut = self.geometry.cut(&self.parameters);
            let window = self
                .geometry
                .asked
                .saturating_mul(self.geometry.outputs)
                .saturating_mul(cut.widest());
            let engine = &if window > CACHED_WINDOW {
                self.engine.clone()
            } else {
                self.engine.clone().single_threaded()
            };
            let mut assembly = self.secret.assembly(&self.parameters, engine, cut)?;
            for window in 0..cut.windows() {
                self.engine.check_cancelled()?;
                assembly.window(window, &mut feed, &mut sink)?;
            }
            let faults = feed.finish(&self.engine)?;
            let mismatch = assembly.mismatch();
            if !assembly.finish(&mut sink)? {
                return Err(faults.beyond_repair(mismatch));
            }
            sink.finish(self.result_bytes())?;
            Ok(faults.report())
        })
    }

    fn tag_check(&self) -> Option<TagCheck> {
        let shape = self.geometry.tags.folded()?;
        let mut check = TagCheck::new(&self.parameters, KeyLayout::folded(&self.parameters, shape));
        check.begin(shape.width);
        Some(check)
    }

    fn feed<'a>(&self, bodies: Vec<Option<Body<'a>>>, faults: Faults) -> Feed<'a> {
        let faults = faults.with_advice(self.secret.advice(&self.parameters));
        Feed::new(self.parameters.field(), self.geometry.asked, bodies, faults)
    }

    fn feed_from_memory<'a>(&self, answers: &'a [impl AsRef<[u8]>]) -> Result<Feed<'a>> {
        self.sort(answers.iter().map(AsRef::as_ref).zip(1..).map(by_place), Body::Memory)
    }

    /// Reads the answers' headers, and puts the rest of each in its node's place.
    fn sort<'a, R: Read>(
        &self,
        answers: impl Iterator<Item = Result<(String, R)>>,
        to_body: impl Fn(R) -> Body<'a>,
    ) -> Result<Feed<'a>> {
        let mut bodies: Vec<_> = self.secret.queries.iter().map(|_| None).collect();
        let mut strays = Vec::new();
        for answer in answers {
            let placed = answer.and_then(|(name, mut answer)| {
                Ok((self.read_header(&mut answer).about(name)?, answer))
            });
            match placed {
                Ok((node, answer)) => ensure!(
                    bodies[node].replace(to_body(answer)).is_none(),
                    Mismatch,
                    "node {node}'s answer is given twice"
                ),
                Err(cause) => strays.push(cause),
            }
        }
        let mut faults = Faults::new(self.parameters.tolerance);
        let mut strays = strays.into_iter();
        for (node, body) in bodies.iter().enumerate() {
            let usable = match body {
                Some(body) => {
                    body.check_length(self.answer_bytes(node) as usize - AnswerHeader::BYTES)
                }
                // An answer with an unusable header is blamed on a node that has no answer.
                None => {
                    Err(strays.next().unwrap_or_else(|| error!(Faulty, "its answer is missing")))
                }
            };
            usable.unwrap_or_else(|cause| faults.silence(node, cause));
        }
        strays.next().map_or_else(|| Ok(self.feed(bodies, faults)), Err)
    }

    /// The length of a node's answer. A transport should read no more than this.
    pub fn answer_bytes(&self, node: usize) -> u64 {
        self.geometry.answer_bytes(&self.parameters, node) as u64
    }

    /// The node whose query this answers. It reads only the first 128 bytes, and uses no secret.
    ///
    /// # Errors
    ///
    /// `Mismatch` if it answers no query of this request, and `Malformed` if it is no answer.
    pub fn sender(&self, mut answer: &[u8]) -> Result<usize> {
        self.read_header(&mut answer)
    }

    /// Checks that an answer is a whole one to one of this request's queries, and gives its node.
    fn read_header(&self, answer: &mut impl Read) -> Result<usize> {
        let header = AnswerHeader::read(answer)?;
        let shape = self.parameters.shape;
        let node = header.node as usize;
        shape.expect(header.shape.parse()?, "answer")?;
        let sent = self.secret.queries.get(node);
        ensure!(
            sent.is_some_and(|sent| (sent.id.0, sent.checksum.0)
                == (header.query_id, header.query_checksum.to_le_bytes())),
            Mismatch,
            "the answer is to another request's query"
        );
        ensure!(
            (header.first_message, header.end_message) == (0, shape.messages() as u64),
            Mismatch,
            "the answer is partial: add it to the rest first"
        );
        ensure!(
            header.body_bytes == self.answer_bytes(node) - AnswerHeader::BYTES as u64,
            Malformed,
            "the answer is not of the length that was asked for"
        );
        Ok(node)
    }
}

/// Names an answer by its place in the caller's list.
fn by_place<R>((answer, place): (R, usize)) -> Result<(String, R)> {
    Ok((format!("answer {place} of those given"), answer))
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder").field("scheme", &self.scheme()).finish_non_exhaustive()
    }
}
