#!/usr/bin/env bash
# Builds the package into pkg/, lints it, and tests it in Chromium against real nodes on loopback.
#
# Usage: bindings/web/test.sh [VSUM]   Without a vsum binary, it builds one. CHROMIUM may name the browser.
set -euo pipefail
VSUM=${1:+$(realpath "$1")}
cd "$(dirname "$0")"
if [ -z "$VSUM" ]; then
    cargo build --locked --manifest-path ../../Cargo.toml --target-dir ../../target
    VSUM=$(realpath ../../target/debug/vsum)
fi
export VSUM

./build.sh
npx prettier --check --log-level warn src/*.ts demo tests
npx eslint src demo tests
node --test --test-concurrency=1 --test-reporter=spec build/tests/*.test.js
