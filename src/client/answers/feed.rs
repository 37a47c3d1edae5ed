//! The nodes' answers, handed to a decoder a part at a time.

use std::io::Read;

use vsum_engine::unstable::{
    algebra::FieldExt,
    bulk::Buffer,
    wire::{expect_end, read_body},
};

use super::{faults::Faults, tags::TagCheck};
use crate::{Engine, Field, Result, client::symbols, error::ensure};

/// What is left of an answer after its header.
pub(crate) enum Body<'a> {
    /// In memory, and decoded without a copy.
    Memory(&'a [u8]),
    Reader(Box<dyn Read + 'a>),
}

/// Some consecutive sums of one answer.
#[derive(Default)]
struct Part<'a> {
    borrowed: Option<&'a [u8]>,
    copy: Buffer,
}

impl<'a> Part<'a> {
    fn bytes(&self) -> &[u8] {
        self.borrowed.unwrap_or(&self.copy)
    }

    /// Loads the next `bytes` of a body. A value outside the field is reduced into it, and is then
    /// treated like any other wrong answer.
    fn take(&mut self, field: Field, body: &mut Body<'a>, bytes: usize) -> Result<()> {
        self.borrowed = None;
        match body {
            Body::Memory(rest) if rest.get(..bytes).is_some_and(|part| field.holds(part)) => {
                self.borrowed = rest.split_off(..bytes);
                return Ok(());
            }
            Body::Memory(rest) => read_body(rest, self.copy.reuse(bytes))?,
            Body::Reader(reader) => read_body(reader, self.copy.reuse(bytes))?,
        }
        symbols::reduce(field, &mut self.copy);
        Ok(())
    }
}

struct Answer<'a> {
    body: Body<'a>,
    latest: Part<'a>,
    previous: Part<'a>,
}

pub(crate) struct Feed<'a> {
    field: Field,
    /// Each node's answer, or `None` once the node is known to be silent or lying.
    answers: Vec<Option<Answer<'a>>>,
    /// The first `asked` nodes send sums, and the others only a header.
    asked: usize,
    pub faults: Faults,
    /// The check of any folded tags, which end the answers.
    tags: Option<TagCheck>,
}

impl<'a> Feed<'a> {
    pub fn new(field: Field, asked: usize, bodies: Vec<Option<Body<'a>>>, faults: Faults) -> Self {
        let answer = |body| Answer { body, latest: Part::default(), previous: Part::default() };
        let answers = bodies.into_iter().map(|body| body.map(answer)).collect();
        Self { field, answers, asked, faults, tags: None }
    }

    pub(in crate::client) fn with_tags(self, tags: Option<TagCheck>) -> Self {
        Self { tags, ..self }
    }

    /// Takes note of what the answers decode to, since any folded tags must match that. Each stripe has the
    /// bytes from `position` on of each of `count` results.
    pub fn add_to_tags(
        &mut self,
        engine_and_keys: (&Engine, &[u8]),
        count: usize,
        position: usize,
        stripes: &[&[u8]],
    ) {
        if let Some(check) = &mut self.tags {
            check.add(engine_and_keys, 0..count, position, stripes);
        }
    }

    /// Moves on by `bytes` in each answer. Fails if too few nodes are left.
    pub fn advance(&mut self, bytes: usize) -> Result<()> {
        for (node, slot) in self.answers[..self.asked].iter_mut().enumerate() {
            if let Some(Answer { body, latest, .. }) = slot
                && let Err(cause) = latest.take(self.field, body, bytes)
            {
                self.faults.silence(node, cause);
            }
            slot.take_if(|_| self.faults.is_out(node));
        }
        self.faults.check()
    }

    /// Like [`Feed::advance`], but keeps the previous part too, for [`Feed::last_two`].
    pub fn advance_keeping(&mut self, bytes: usize) -> Result<()> {
        for answer in self.answers.iter_mut().flatten() {
            std::mem::swap(&mut answer.latest, &mut answer.previous);
        }
        self.advance(bytes)
    }

    /// The latest part from each asked node (`None` if it has failed), and the record of failures.
    pub fn heard(&mut self) -> (Vec<Option<&[u8]>>, &mut Faults) {
        let answers = self.answers[..self.asked].iter();
        (answers.map(|slot| Some(slot.as_ref()?.latest.bytes())).collect(), &mut self.faults)
    }

    /// The previous and the latest part of each node, for schemes in which no node may fail.
    pub fn last_two(&self) -> impl Iterator<Item = [&[u8]; 2]> {
        self.answers.iter().flatten().map(|answer| [answer.previous.bytes(), answer.latest.bytes()])
    }

    /// Checks any folded tags, and that every answer then ends.
    pub fn finish(mut self, engine: &Engine) -> Result<Faults> {
        if let Some(mut check) = self.tags.take() {
            self.asked = check.nodes();
            self.advance(check.bytes())?;
            let (tags, faults) = self.heard();
            check.finish(engine, &tags, faults)?;
        }
        for (node, slot) in self.answers.iter_mut().enumerate() {
            let ended = match slot {
                Some(Answer { body: Body::Memory(rest), .. }) => expect_end(rest),
                Some(Answer { body: Body::Reader(reader), .. }) => expect_end(reader),
                None => Ok(()),
            };
            ended.unwrap_or_else(|cause| self.faults.silence(node, cause));
        }
        self.faults.check()?;
        Ok(self.faults)
    }
}

impl Body<'_> {
    /// Refuses an answer that is already known to be shorter than `bytes`.
    pub fn check_length(&self, bytes: usize) -> Result<()> {
        let is_short = matches!(self, Self::Memory(body) if body.len() < bytes);
        ensure!(!is_short, Malformed, "the answer is truncated");
        Ok(())
    }
}
