//! The memory of releases, which `src/memory.ts` keeps.

use std::io;

use wasm_bindgen::prelude::*;

#[wasm_bindgen(raw_module = "../memory.js")]
extern "C" {
    fn read(storage: usize, list: &str) -> Option<String>;
    fn write(storage: usize, list: &str, number: &str) -> bool;
}

/// The index of a storage that `src/memory.ts` has registered.
pub struct Storage(pub usize);

impl vsum::session::Memory for Storage {
    fn highest(&self, list: &str) -> io::Result<u64> {
        let damaged = |_| io::Error::other("the storage's memory of releases is damaged: clear it");
        read(self.0, list).map_or(Ok(0), |text| text.parse().map_err(damaged))
    }

    fn raise(&self, list: &str, number: u64) -> io::Result<()> {
        if self.highest(list)? >= number || write(self.0, list, &number.to_string()) {
            return Ok(());
        }
        Err(io::Error::other("there is no storage, or it is full (see the option storage)"))
    }
}
