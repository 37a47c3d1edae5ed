#!/usr/bin/env bash
# Builds the package into pkg/, lints it, and tests it against real nodes on loopback: in Chromium over HTTP
# and HTTPS, and in Firefox over HTTPS.
#
# Usage: bindings/web/test.sh [VSUM]   Without a vsum binary, it builds one.
set -euo pipefail
VSUM=${1:+$(realpath "$1")}
cd "$(dirname "$0")"
if [ -z "$VSUM" ]; then
    cargo build --locked --manifest-path ../../Cargo.toml --target-dir ../../target
    VSUM=$(realpath ../../target/debug/vsum)
fi
export VSUM

./build.sh
npx prettier --check --log-level warn src/*.ts benchmarks demo tests
npx eslint src benchmarks demo tests
run_tests() { node --test --test-concurrency=1 --test-reporter=spec "$@"; }
BROWSER=chromium run_tests build/tests/*.test.js

VSUM_TLS=$(mktemp -d)
trap 'rm -rf "$VSUM_TLS"' EXIT
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=localhost \
    -addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE \
    -keyout "$VSUM_TLS/key.pem" -out "$VSUM_TLS/cert.pem" 2> /dev/null
export VSUM_TLS NODE_EXTRA_CA_CERTS=$VSUM_TLS/cert.pem
for browser in chromium firefox; do BROWSER=$browser run_tests build/tests/*.test.js; done
