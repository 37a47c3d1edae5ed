//! What the binary formats share: a magic number and a version in front, and a checksum behind.

use bytemuck::{Pod, Zeroable};

use crate::{
    Result,
    error::{ensure, error},
};

/// The size of a checksum.
pub const CHECKSUM_BYTES: usize = 8;

/// CRC-64/NVME.
#[cfg(not(target_family = "wasm"))]
pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Nvme, bytes)
}

/// The same from a table of 2 KiB. The faster crate's tables would add 32 KiB to a browser's download.
#[cfg(target_family = "wasm")]
pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    static CRC: crc::Crc<u64> = crc::Crc::<u64>::new(&crc::CRC_64_NVME);
    CRC.checksum(bytes)
}

/// Appends the checksum of everything so far.
pub(crate) fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(checksum(&bytes).to_le_bytes());
    bytes
}

/// The start of every binary format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Signature {
    magic: [u8; 8],
    pub(crate) version: u32,
}

/// The binary formats.
#[derive(Clone, Copy)]
pub enum Format {
    /// What a client sends.
    Query,
    /// What a node sends back.
    Answer,
    /// What a node stores.
    Shard,
}

impl Format {
    /// The first bytes of anything in this format.
    pub fn magic(self) -> [u8; 8] {
        match self {
            Self::Query => *b"VSUMQURY",
            Self::Answer => *b"VSUMANSR",
            Self::Shard => *b"VSUMSHRD",
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Query => "query",
            Self::Answer => "answer",
            Self::Shard => "shard",
        }
    }

    fn newest_version(self) -> u32 {
        match self {
            Self::Query | Self::Answer => 1,
            Self::Shard => 2,
        }
    }

    /// The signature of version 1.
    pub(crate) fn signature(self) -> Signature {
        Signature { magic: self.magic(), version: 1 }
    }

    /// Checks the magic number, version and checksum, and reads the header that the bytes start
    /// with.
    pub(crate) fn open<Header: Pod>(self, bytes: &[u8]) -> Result<Header> {
        let name = self.name();
        if !bytes.iter().zip(self.magic()).all(|(&found, expected)| found == expected) {
            let formats = [Self::Query, Self::Answer, Self::Shard];
            return Err(match formats.iter().find(|other| bytes.starts_with(&other.magic())) {
                Some(other) => {
                    error!(Mismatch, "this is a vsum {}, not a vsum {name}", other.name())
                }
                None => error!(Malformed, "this is not a vsum {name}"),
            });
        }
        if let Some(signature) = bytes.get(..size_of::<Signature>()) {
            let version = bytemuck::pod_read_unaligned::<Signature>(signature).version;
            let newest = self.newest_version();
            ensure!(
                (1..=newest).contains(&version),
                Version,
                "the {name} has format version {version}, and this vsum reads up to version {newest}: upgrade vsum"
            );
        }
        let parts = bytes.split_last_chunk().filter(|(body, _)| body.len() >= size_of::<Header>());
        let (body, stored) = parts
            .ok_or_else(|| error!(Malformed, "the {name} is truncated at {} bytes", bytes.len()))?;
        ensure!(
            checksum(body) == u64::from_le_bytes(*stored),
            Malformed,
            "the {name} is truncated or damaged: its checksum does not match"
        );
        Ok(bytemuck::pod_read_unaligned(&body[..size_of::<Header>()]))
    }
}
