#!/usr/bin/env bash
# Races the C library against Rust on a shard of 1 GiB, in turns, and checks that their answers agree.
set -euo pipefail
cd "$(dirname "$0")"
here=$PWD
make --silent all
cargo build --quiet --release --manifest-path ../../Cargo.toml
cargo build --quiet --release --manifest-path ../../tools/Cargo.toml --bin timer
folder=$(mktemp -d "$here/../../target/race.XXXXXX")
trap 'rm -rf "$folder"' EXIT
cd "$folder"
cc -O2 -I "$here/include" "$here/tests/timer.c" "$here/../../target/release/libvsum.a" -lpthread -ldl -lm -o timer
vsum=$here/../../target/release/vsum
head -c 1G /dev/urandom | "$vsum" encode - --records 256K -n 2 -k 1 -o store
"$vsum" query store --name 7 --scheme star --basic-queries -o request

mkfifo {c,rust}.{in,out}
./timer store/shard-0 request/query-0 c.answer < c.in > c.out &
"$here/../../target/release/timer" store/shard-0 request/query-0 rust.answer < rust.in > rust.out &
exec 3> c.in 4< c.out 5> rust.in 6< rust.out
for _ in {1..51}; do
    echo >&3 && head -1 <&4 >> c.times
    echo >&5 && head -1 <&6 >> rust.times
done
exec 3>&- 5>&-
wait
cmp c.answer rust.answer
median() { sort -g "$1" | sed -n 26p; }
awk -v c="$(median c.times)" -v rust="$(median rust.times)" \
    'BEGIN { printf "C: %.1f GB/s, which is %.2f of Rust\n", 2^30 / c / 1e9, rust / c }'
