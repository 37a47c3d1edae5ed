//! The header that ties an answer to its query.

use std::io::Read;

use bytemuck::{Pod, Zeroable};

use super::{
    RawShape,
    frame::{self, CHECKSUM_BYTES, Format, Signature},
};
use crate::{Result, error::error};

/// With its checksum the header fills two cache lines, so an aligned answer has aligned rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct AnswerHeader {
    /// The format and its version.
    pub signature: Signature,
    /// The node that answered.
    pub node: u32,
    /// The store that was asked.
    pub shape: RawShape,
    /// The id in the query's header.
    pub query_id: [u8; 16],
    /// The checksum that ended the query.
    pub query_checksum: u64,
    /// The messages that were summed: all of them, except in a partial answer.
    pub first_message: u64,
    /// The message after the last one that was summed.
    pub end_message: u64,
    /// The bytes that follow the header.
    pub body_bytes: u64,
    /// Zeros.
    pub reserved: [u8; 16],
}

impl AnswerHeader {
    /// The size of the header with its checksum.
    pub const BYTES: usize = size_of::<Self>() + CHECKSUM_BYTES;

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        frame::seal(bytemuck::bytes_of(&self).to_vec())
    }

    /// Reads and checks the start of an answer.
    pub fn read(answer: &mut impl Read) -> Result<Self> {
        let mut bytes = Vec::with_capacity(Self::BYTES);
        answer.take(Self::BYTES as u64).read_to_end(&mut bytes)?;
        Format::Answer.open(&bytes)
    }
}

/// Fills `bytes` from an answer's body.
pub fn read_body(answer: &mut impl Read, bytes: &mut [u8]) -> Result<()> {
    answer.read_exact(bytes).map_err(|cause| match cause.kind() {
        std::io::ErrorKind::UnexpectedEof => error!(Malformed, "the answer is truncated"),
        _ => cause.into(),
    })
}

/// Checks that nothing follows an answer's body.
pub fn expect_end(answer: &mut impl Read) -> Result<()> {
    match answer.take(1).read_to_end(&mut Vec::new())? {
        0 => Ok(()),
        _ => Err(error!(Malformed, "the answer has bytes past its end")),
    }
}
