#!/usr/bin/env bash
# Runs vsum under qemu: the release binary on older x86 CPUs, and the kernel tests on aarch64.
#
# Usage: tools/other-cpus.sh [x86|arm]
# It needs Debian's qemu-user, and for aarch64 also gcc-aarch64-linux-gnu and libc6-dev-arm64-cross.
set -euo pipefail
cd "$(dirname "$0")/.."

x86() {
    cargo build --release
    local vsum=target/release/vsum work
    work=$(mktemp -d target/x86.XXXXXX)
    seq 1 5000 | awk 'BEGIN { print "a,b" } { print $1 "," 7 - $1 * 3 }' >"$work/t.csv"
    for cpu in Nehalem:portable Haswell:avx2; do
        old() { qemu-x86_64 -cpu "${cpu%:*}" $vsum "$@" 2>/dev/null; }
        old demo | grep "the ${cpu#*:} kernel"
        for field in p61 p31 1000003; do
            old encode "$work/t.csv" --table --field $field -o "$work/store" --force
            for scheme in mixed star; do
                [ "$(old sum "$work/store" --weights a=3,b=1 --scheme $scheme | uniq | xargs)" = "sum 7" ]
            done
        done
    done
    rm -r "$work"
}

# Where rustup cannot add the target, unpacks Debian's compiler and libraries into target/.
debian_compiler() {
    local folder=$PWD/target/debian-rust
    if [ ! -x "$folder/root/usr/bin/rustc" ]; then (
        mkdir -p "$folder"/{lists/partial,cache/archives/partial,root}
        cd "$folder" && touch status
        apt=(-o "Dir::State::Lists=$folder/lists" -o "Dir::Cache=$folder/cache" -o "Dir::State::status=$folder/status"
            -o APT::Architectures::=amd64 -o APT::Architectures::=arm64 -o APT::Sandbox::User=root)
        needs() { apt-cache "${apt[@]}" depends "$1" | awk -v name="$2" '$2 ~ name { print $2; exit }'; }
        apt-get "${apt[@]}" -qq update
        std=$(needs libstd-rust-web-dev '^libstd-rust-web-[0-9]')
        apt-get "${apt[@]}" -qq download rustc-web libstd-rust-web-dev{,:arm64} "$std" "$(needs "$std" '^libllvm')"
        for package in *.deb; do dpkg -x "$package" root; done
    ); fi
    export LD_LIBRARY_PATH=$folder/root/usr/lib/x86_64-linux-gnu RUSTC=$folder/root/usr/bin/rustc
}

arm() {
    rustup target add aarch64-unknown-linux-gnu 2>/dev/null || debian_compiler
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
    cargo test --lib --no-default-features --target aarch64-unknown-linux-gnu --target-dir target/arm
}

[ "${1:-}" = arm ] || x86
[ "${1:-}" = x86 ] || arm
echo "passed"
