//! Names the shared library after its ABI version, so that a program never loads another version.

fn main() {
    let is_apple = std::env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor == "apple");
    // On macOS `make install` replaces the name with the installed path, which needs the padding.
    let flags = if is_apple {
        "-install_name,@rpath/libvsum.1.dylib,-headerpad_max_install_names"
    } else {
        "-soname,libvsum.so.1"
    };
    println!("cargo::rustc-cdylib-link-arg=-Wl,{flags}");
}
