#!/usr/bin/env bash
# Takes a stripe past 4 GiB through every scheme, repair and restore. It needs 25 GB of disk.
#
# Usage: tools/large-message.sh
set -euo pipefail
cd "$(dirname "$0")/.."
cargo build --release
vsum=$PWD/target/release/vsum work=$(mktemp -d "$PWD/target/large.XXXXXX")
trap 'rm -r "$work"' EXIT
cd "$work"

# Mostly a hole, with noise at the start, across the 2 GiB mark and across the 4 GiB mark.
for mebibyte in 0 2047 4095; do
    head -c 3000001 /dev/urandom | dd of=large bs=1M seek=$mebibyte conv=notrunc status=none
done
"$vsum" encode large -n 2 -k 1 -o store
for scheme in listed mixed star; do
    "$vsum" get store large --scheme $scheme -o found
    cmp found large
    rm found
done
before=$(cksum <store/shard-0)
rm store/shard-0
"$vsum" restore store -o restored
cmp restored/large large
rm -r restored
"$vsum" repair store
[ "$(cksum <store/shard-0)" = "$before" ]
echo "a message of $(wc -c <large) bytes came back every way"
