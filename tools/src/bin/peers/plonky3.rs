//! Builds Plonky3 for this CPU and loads it, so that vsum needs no `target-cpu` to share a process.

use std::process::Command;

use anyhow::{Result, ensure};
use libloading::Library;
use measure::repository;

type WeightedSums = unsafe extern "C" fn(*const u32, usize, usize, *const u32, usize, *mut u32);

pub struct Plonky3 {
    function: WeightedSums,
    _library: Library,
}

impl Plonky3 {
    pub fn load() -> Result<Self> {
        let root = repository();
        let mut build = Command::new(env!("CARGO"));
        build.args([
            "build",
            "--release",
            "--quiet",
            "-p",
            "plonky3",
            "--target-dir",
            "target/native",
        ]);
        ensure!(
            build.env("RUSTFLAGS", "-C target-cpu=native").current_dir(root).status()?.success(),
            "Plonky3 did not build"
        );
        // SAFETY: this is the library that was just built, and the type is that of its function.
        unsafe {
            let library = Library::new(
                root.join("target/native/release").join(libloading::library_filename("plonky3")),
            )?;
            Ok(Self { function: *library.get(b"weighted_sums")?, _library: library })
        }
    }

    /// `weights` has each row's weights side by side.
    pub fn multiply(&self, data: &[u8], rows: usize, weights: &[u32], sums: &mut [u8]) {
        let (data, sums): (&[u32], &mut [u32]) =
            (bytemuck::cast_slice(data), bytemuck::cast_slice_mut(sums));
        let columns = data.len() / rows;
        let outputs = weights.len() / rows;
        assert!(sums.len() >= outputs * columns);
        // SAFETY: the lengths follow from those of the slices, which hold symbols of the field.
        unsafe {
            (self.function)(
                data.as_ptr(),
                rows,
                columns,
                weights.as_ptr(),
                outputs,
                sums.as_mut_ptr(),
            )
        }
    }
}
