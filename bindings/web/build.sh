#!/usr/bin/env bash
# Builds the package into pkg/, and the page and the tests into build/.
set -euo pipefail
cd "$(dirname "$0")"
export CARGO_TARGET_DIR=$PWD/../../target
wasm=wasm32-unknown-unknown

[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --silent --ignore-scripts

(
    if [ -d "$(rustc --print target-libdir --target $wasm)" ] || rustup target add $wasm; then
        cargo build --locked --profile web --target $wasm
    else
        # Debian has no standard library for this target. Building one from its source takes RUSTC_BOOTSTRAP.
        CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER=$(rustc --print target-libdir)/../bin/rust-lld
        export CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER
        source ../../tools/debian-rust.sh rust-web-src
        RUSTC_BOOTSTRAP=1 cargo build --locked --profile web --target $wasm -Zbuild-std=std,panic_abort
    fi
)
rm -rf src/generated pkg build
cargo run --locked --quiet --package vsum-web-glue -- "$CARGO_TARGET_DIR"/$wasm/web/vsum_web.wasm src/generated

# The comments stay in the types, where editors show them, and are left out of what a page loads.
npx tsc -p src --emitDeclarationOnly
npx tsc -p src --declaration false --removeComments
cp -r src/generated pkg/
node -e 'const { readFileSync, writeFileSync } = require("node:fs"), file = process.argv[1];
    const compilerOptions = { removeComments: true, target: "esnext", module: "esnext" };
    writeFileSync(file, require("typescript").transpileModule(readFileSync(file, "utf8"), { compilerOptions }).outputText)' \
    pkg/generated/vsum.js
cp ../../LICENSE-* pkg/
# With this, pkg/ is a whole package by itself.
node -p 'const { devDependencies, prettier, files, ...rest } = require("./package.json");
    JSON.stringify(rest, null, 2).replaceAll("./pkg/", "./")' > pkg/package.json
npx tsc
