#!/usr/bin/env bash
# Packages both crates, builds each from its package, and checks that every test, benchmark and example
# in them compiles without the repository.
set -euo pipefail
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR=$PWD/target/packages
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

# Cargo's own check would reuse an older engine that it has unpacked under the same version number.
cargo package --locked --allow-dirty --quiet --no-verify
for package in "$CARGO_TARGET_DIR"/package/*.crate; do tar -xmf "$package" -C "$folder"; done
engine=$(echo "$folder"/vsum-engine-*)
for crate in "$folder"/*; do
    cd "$crate"
    ls LICENSE-APACHE LICENSE-MIT README.md > /dev/null
    cargo check --quiet --all-targets --config "patch.crates-io.vsum-engine.path='$engine'"
done
echo "the packages work"
