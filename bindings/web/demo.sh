#!/usr/bin/env bash
# Serves the look-up page with three nodes on this machine, until Ctrl-C.
#
# Usage: bindings/web/demo.sh [LIST PORT FLAG...]   The flags are those of `vsum encode`, and say what the keys
# are, as `--as domain` does. The default is a made-up blocklist.
set -euo pipefail
here=$(dirname "$0")
if [ -z "${VSUM:-}" ]; then
    cargo build --locked --release --manifest-path "$here/../../Cargo.toml" --target-dir "$here/../../target"
    export VSUM=$here/../../target/release/vsum
fi
"$here/build.sh"
exec node "$here/build/demo/main.js" "$@"
