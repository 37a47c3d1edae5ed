//! From answers to a checked result.

use std::{
    fmt,
    io::{Cursor, Read, Seek, Write},
};

use super::{
    Report, Scheme,
    decoding::Decoding,
    secret::Secret,
    setting::{Geometry, Setting},
};
use crate::{
    Engine, Result,
    engine::Buffer,
    error::{Context, ensure, error},
    manifest::json,
    query::{AnswerHeader, expect_end, read_body},
};

/// Turns the answers to one request into its result. It holds the request's secrets.
pub struct Decoder {
    pub(crate) secret: Secret,
    pub(crate) setting: Setting,
    pub(crate) geometry: Geometry,
    pub(crate) engine: Engine,
}

impl Decoder {
    pub(super) fn new(secret: Secret, setting: Setting, engine: Engine) -> Result<Self> {
        Ok(Self { geometry: secret.geometry(&setting)?, secret, setting, engine })
    }

    /// Reads what [`Decoder::write_secret`] wrote.
    pub fn from_secret(json: &[u8]) -> Result<Self> {
        let (secret, _) = json::open::<Secret>("secret", json)?;
        let (shape, code) = secret.store.parse()?;
        let setting = Setting { shape, code, tolerance: secret.tolerance };
        Self::new(secret, setting, Engine::default())
    }

    /// Saves the decoder, to decode later or elsewhere. **Whoever reads it learns the function.**
    pub fn write_secret(&self, output: &mut impl Write) -> Result<()> {
        json::seal("secret", &self.secret, output)
    }

    /// The scheme in use, which is never [`Scheme::Auto`].
    pub fn scheme(&self) -> Scheme {
        self.secret.scheme()
    }

    /// The length of the result.
    pub fn result_bytes(&self) -> usize {
        self.secret.bytes.len()
    }

    /// Decodes answers, in any order, and checks the result against the manifest.
    pub fn decode(&self, answers: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Vec<u8>> {
        let mut result = Cursor::new(Vec::new());
        self.decode_into(answers.into_iter().map(Cursor::new), &mut result)?;
        Ok(result.into_inner())
    }

    /// Decodes answers as they are read, in bounded memory, and says which nodes misbehaved.
    ///
    /// The result is written from the output's current position on, and in K places at a time,
    /// which is why it must seek. The check comes last: **on an error, discard what was written.**
    pub fn decode_into(
        &self,
        answers: impl IntoIterator<Item: Read>,
        output: &mut (impl Write + Seek),
    ) -> Result<Report> {
        let named = answers
            .into_iter()
            .zip(1..)
            .map(|(answer, place)| Ok((format!("answer {place} of those given"), answer)));
        self.decode_named(named, output)
    }

    /// Decodes answers that have names to go by in errors, or that could not even be opened.
    pub(crate) fn decode_named(
        &self,
        answers: impl Iterator<Item = Result<(String, impl Read)>>,
        output: &mut (impl Write + Seek),
    ) -> Result<Report> {
        let mut decoding = Decoding::new(self, output)?;
        let mut readers = self.sort(answers, &mut decoding)?;
        let mut buffers: Vec<_> = readers.iter().map(|_| Buffer::default()).collect();
        while let Some(width) = decoding.next_width() {
            for (node, (reader, buffer)) in readers.iter_mut().zip(&mut buffers).enumerate() {
                let Some(reader) = reader.as_mut().filter(|_| !decoding.faults.is_out(node)) else {
                    continue;
                };
                if let Err(cause) =
                    self.read_sums(reader, buffer.reuse(self.geometry.outputs_of(node) * width))
                {
                    decoding.faults.silence(node, cause);
                }
            }
            decoding.push(&buffers.iter().map(|buffer| Some(&**buffer)).collect::<Vec<_>>())?;
        }
        for (node, reader) in readers.iter_mut().enumerate() {
            if let Some(reader) = reader.as_mut().filter(|_| !decoding.faults.is_out(node)) {
                expect_end(reader).unwrap_or_else(|cause| decoding.faults.silence(node, cause));
            }
        }
        decoding.finish()
    }

    /// Reads the answers' headers, and puts each answer in its node's place.
    fn sort<R: Read>(
        &self,
        answers: impl Iterator<Item = Result<(String, R)>>,
        decoding: &mut Decoding<impl Write + Seek>,
    ) -> Result<Vec<Option<R>>> {
        let mut readers: Vec<_> = self.secret.queries.iter().map(|_| None).collect();
        let mut strays = Vec::new();
        for answer in answers {
            let placed = answer.and_then(|(name, mut answer)| {
                Ok((self.read_header(&mut answer).about(name)?, answer))
            });
            match placed {
                Ok((node, answer)) => ensure!(
                    readers[node].replace(answer).is_none(),
                    Mismatch,
                    "node {node}'s answer is given twice"
                ),
                Err(cause) => strays.push(cause),
            }
        }
        // An answer that cannot be placed stands for a node that has none.
        let mut strays = strays.into_iter();
        for node in (0..readers.len()).filter(|&node| readers[node].is_none()) {
            decoding.faults.silence(
                node,
                strays.next().unwrap_or_else(|| error!(Faulty, "its answer is missing")),
            );
        }
        strays.next().map_or(Ok(readers), Err)
    }

    /// Checks that an answer is a whole one to one of this request's queries, and gives its node.
    pub(crate) fn read_header(&self, answer: &mut impl Read) -> Result<usize> {
        let header = AnswerHeader::read(answer)?;
        let (shape, node) = (self.setting.shape, header.node as usize);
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
        let expected = self.geometry.outputs_of(node) * self.geometry.cut(&self.setting).columns();
        ensure!(
            header.body_bytes == expected as u64,
            Malformed,
            "the answer is not of the length that was asked for"
        );
        Ok(node)
    }

    /// Reads a node's sums for a window. What is not a symbol becomes some symbol, and so a lie.
    pub(crate) fn read_sums(&self, answer: &mut impl Read, sums: &mut [u8]) -> Result<()> {
        read_body(answer, sums)?;
        self.setting.field().reduce(sums);
        Ok(())
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder").field("scheme", &self.scheme()).finish_non_exhaustive()
    }
}
