#!/usr/bin/env bash
# Builds the package into pkg/, and the page and the tests into build/.
set -euo pipefail
cd "$(dirname "$0")"
export CARGO_TARGET_DIR=$PWD/../../target
wasm=wasm32-unknown-unknown

[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --silent --ignore-scripts

build_module() {
    # Messages of panics name their files, and must not name this machine's folders.
    RUSTFLAGS="--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}/registry/src=crates --remap-path-prefix=$(cd ../.. && pwd)=vsum" \
        cargo build --locked --profile web --target $wasm "$@"
}
if [ -d "$(rustc --print target-libdir --target $wasm)" ] || rustup target add $wasm; then
    build_module
else (
    CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER=$(rustc --print target-libdir)/../bin/rust-lld
    export CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER RUSTC_BOOTSTRAP=1
    source ../../tools/debian-rust.sh rust-web-src
    build_module -Zbuild-std=std,panic_abort
); fi
rm -rf src/generated pkg build
cargo run --locked --quiet --package vsum-web-glue -- "$CARGO_TARGET_DIR"/$wasm/web/vsum_web.wasm src/generated

# The comments stay in the types, where editors show them, and are left out of what a page loads.
npx tsc -p src --emitDeclarationOnly
npx tsc -p src --declaration false --removeComments
cp -r src/generated pkg/
cp ../../LICENSE-* pkg/
# With this, pkg/ is a whole package by itself.
node -p 'const { devDependencies, prettier, files, ...rest } = require("./package.json");
    JSON.stringify(rest, null, 2).replaceAll("./pkg/", "./")' > pkg/package.json
npx tsc
