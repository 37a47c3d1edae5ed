//! Holds a manifest to a checksum that the user got from its publisher.

use hex::FromHex;

use crate::{
    Manifest, Result,
    error::{Setting, ensure, error},
};

pub(super) fn parse(checksum: &str) -> Result<[u8; 32]> {
    FromHex::from_hex(checksum.trim())
        .map_err(|_| error!(Invalid, [Setting::Checksum, " takes 64 hexadecimal digits"]))
}

pub(super) fn check(manifest: &Manifest, pinned: &[u8; 32]) -> Result<()> {
    let found = manifest.checksum();
    ensure!(
        found == *pinned,
        Mismatch,
        [
            format!(
                "the manifest's checksum is {}, and not the one given with ",
                hex::encode(found)
            ),
            Setting::Checksum,
            ": it is of another version or another store, or it is forged",
        ]
    );
    Ok(())
}

impl Manifest {
    /// Checks that this is the manifest with that [checksum](Manifest::checksum), in hexadecimal.
    ///
    /// # Errors
    ///
    /// `Invalid` for text that is no checksum, and `Mismatch` for any other manifest.
    pub fn expect_checksum(&self, checksum: &str) -> Result<()> {
        check(self, &parse(checksum)?)
    }
}
