//! A storage node's side of vsum, for C. `include/vsum.h` is generated from these files, and its top has
//! the rules for pointers that every `unsafe` block here relies on.

#![allow(non_camel_case_types)]

mod answer;
mod engine;
mod failure;
mod pointers;
mod shard;

/// The version of the ABI that this header describes. Later releases of one version only add to it.
pub const VSUM_ABI_VERSION: u32 = 1;

/// The VSUM_ABI_VERSION of the library that was loaded.
#[unsafe(no_mangle)]
pub extern "C" fn vsum_abi_version() -> u32 {
    VSUM_ABI_VERSION
}

#[test]
fn the_header_is_up_to_date() {
    let mut header = Vec::new();
    let config = cbindgen::Config::from_file("cbindgen.toml").unwrap();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src("src/lib.rs")
        .generate()
        .unwrap()
        .write(&mut header);
    if std::env::var_os("VSUM_WRITE_HEADER").is_some() {
        std::fs::write("include/vsum.h", &header).unwrap();
    }
    assert!(std::fs::read("include/vsum.h").unwrap() == header, "run `make header`");
}
