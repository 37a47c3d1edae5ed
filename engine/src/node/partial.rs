//! Adding up the answers of a shard's parts.

use std::io::{Read, Write};

use crate::{
    Engine, Result,
    error::{Context, ensure},
    field::FieldExt,
    query::{AnswerHeader, expect_end, read_body},
    run::{Buffer, EngineExt},
};

const PIECE: usize = 256 << 10;

impl Engine {
    /// Adds up the answers that [partial shards](crate::Shard::partial) gave to one query.
    ///
    /// They may come in any order, and must cover a run of messages with no gap or overlap. If
    /// that run is the whole store, the sum is the node's answer; otherwise it is again partial.
    ///
    /// # Errors
    /// - [`Invalid`](crate::ErrorKind::Invalid) if there are no parts.
    /// - [`Malformed`](crate::ErrorKind::Malformed) if a part is damaged, cut short or too long.
    /// - [`Version`](crate::ErrorKind::Version) if a part has an unknown format version.
    /// - [`Mismatch`](crate::ErrorKind::Mismatch) if a part is not an answer, or the parts answer
    ///   different queries, leave a gap or overlap.
    /// - [`Io`](crate::ErrorKind::Io) if reading or writing fails.
    pub fn add_answers(
        &self,
        parts: impl IntoIterator<Item: Read>,
        output: &mut impl Write,
    ) -> Result<()> {
        let mut opened = Vec::new();
        for (index, mut part) in parts.into_iter().enumerate() {
            opened.push((AnswerHeader::read(&mut part).about(format_args!("part {index}"))?, part));
        }
        ensure!(!opened.is_empty(), Invalid, "there are no answers to add");
        opened.sort_by_key(|(header, _)| header.first_message);
        let mut total = opened[0].0;
        for &(part, _) in &opened[1..] {
            let AnswerHeader { first_message, end_message, .. } = total;
            ensure!(
                AnswerHeader { first_message, end_message, ..part } == total,
                Mismatch,
                "the parts answer different queries"
            );
            ensure!(
                part.first_message == end_message,
                Mismatch,
                "one part ends before message {end_message}, but the next starts at message {}",
                part.first_message
            );
            total.end_message = part.end_message;
        }
        let field = total.shape.parse()?.field();
        output.write_all(&total.to_bytes())?;

        let mut sum = Buffer::default();
        let mut addend = Buffer::default();
        for start in (0..total.body_bytes).step_by(PIECE) {
            let bytes = (total.body_bytes - start).min(PIECE as u64) as usize;
            sum.reuse(bytes).fill(0);
            for (_, part) in &mut opened {
                read_body(part, addend.reuse(bytes))?;
                ensure!(field.holds(&addend), Malformed, "a part is not symbols of {field}");
                self.add(field, &addend, &mut sum);
            }
            output.write_all(&sum)?;
        }
        opened.iter_mut().try_for_each(|(_, part)| expect_end(part))
    }
}
