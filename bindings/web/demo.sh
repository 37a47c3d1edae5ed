#!/usr/bin/env bash
# Serves the look-up page with three nodes on this machine, until Ctrl-C.
#
# Usage: bindings/web/demo.sh [LIST [PORT]]   LIST has a key on each line. Default: the system's word list.
set -euo pipefail
here=$(dirname "$0")
if [ -z "${VSUM:-}" ]; then
    cargo build --locked --release --manifest-path "$here/../../Cargo.toml" --target-dir "$here/../../target"
    export VSUM=$here/../../target/release/vsum
fi
"$here/build.sh"
exec node "$here/build/demo/main.js" "$@"
