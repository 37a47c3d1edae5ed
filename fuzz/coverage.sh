#!/usr/bin/env bash
# Checks that the corpus of `kernel` reaches every line of the kernels' loops: each order of pass,
# and each tail. LLVM names the folder with llvm-profdata and llvm-cov of rustc's LLVM version.
set -euo pipefail
cd "$(dirname "$0")"
llvm=${LLVM:-/usr/lib/llvm-$(rustc -vV | sed -n 's/^LLVM version: \([0-9]*\).*/\1/p')/bin}
folder=$PWD/target/coverage
RUSTFLAGS="-C instrument-coverage" LLVM_PROFILE_FILE=$folder/build-%p.profraw \
    cargo build --locked --no-default-features --bin kernel --target-dir "$folder"
rm -f "$folder"/run-*.profraw
find corpus/kernel -type f -print0 |
    LLVM_PROFILE_FILE=$folder/run-%p.profraw xargs -0 "$folder/debug/kernel" 2> "$folder/log"
"$llvm/llvm-profdata" merge "$folder"/run-*.profraw -o "$folder/kernel.profdata"
"$llvm/llvm-cov" export "$folder/debug/kernel" -instr-profile "$folder/kernel.profdata" -format lcov \
    ../engine/src/kernel/{passes,strip,product/{mod,block,sweep,row_by_row,sorted/lists,sorted/buckets}}.rs > "$folder/lines"
awk -F '[:,]' '
    /^SF:/ { file = $2 }
    /^DA:/ { lines++; if ($3 == 0) { missed++; print "not reached: " file ":" $2 } }
    END { print lines - missed " of " lines " lines were reached"; exit missed > 0 || lines == 0 }
' "$folder/lines"
