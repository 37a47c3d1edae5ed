#!/usr/bin/env bash
# Installs the libraries into a scratch folder, and tests them from C99 and C++ under sanitizers.
set -euo pipefail
vsum=$(realpath "${1:?give the vsum binary}")
cd "$(dirname "$0")"
here=$PWD
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

cargo test --locked --quiet
tests/install-macos.sh
make --silent all install PREFIX="$folder"
export PKG_CONFIG_PATH=$folder/lib/pkgconfig LD_LIBRARY_PATH=$folder/lib
read -ra shared < <(pkg-config --cflags --libs vsum)
read -ra static < <(pkg-config --cflags --libs --static vsum | sed 's/-lvsum/-l:libvsum.a/')
flags=(-Wall -Wextra -Werror -pedantic -pthread "-fsanitize=address,undefined" -fno-sanitize-recover=all)

cd "$folder"
cc -std=c99 "${flags[@]}" "$here/tests/abi.c" "${static[@]}" -o from-c
c++ -std=c++11 "${flags[@]}" -x c++ "$here/tests/abi.c" "${shared[@]}" -o from-c++
cc -std=c99 "${flags[@]}" "$here/examples/node.c" "${shared[@]}" -o node
cc -std=c99 "${flags[@]}" "$here/tests/timer.c" "${shared[@]}" -o timer

mkdir data && seq 300000 > data/long && echo tiny > data/short
"$vsum" encode data -o store
for scheme in listed mixed star everything bits point bins; do
    "$vsum" query store --name long --scheme $scheme -o request --force
    for i in 0 1 2; do ./node store/shard-$i < request/query-$i > answer-$i; done
    "$vsum" decode request/secret answer-? | cmp - data/long
    for test in ./from-c ./from-c++; do $test store/shard-0 request/query-0 answer-0 request/query-1; done
done

cc -std=c99 "${flags[@]}" "$here/tests/narrow.c" "${shared[@]}" -o narrow
printf 'a,b\n1,-20\n300,4\n' > table.csv
"$vsum" encode table.csv --table -o table
"$vsum" query table --weights a=2,b=3 --scheme star -o request --force
for i in 0 1; do ./narrow table/shard-$i request/query-$i > answer-$i; done
./node table/shard-2 < request/query-2 > answer-2
"$vsum" decode request/secret answer-? | cmp - <(printf 'sum\n-58\n612\n')
echo "the C library works"
