#!/usr/bin/env bash
# Runs the release binary on older x86 CPUs, and the library's own tests on aarch64 and with 32 bits.
#
# Usage: tools/other-cpus.sh [x86|arm|arm-all|narrow]
# `arm` is the quick one for CI: a sample of the kernels' cases. `arm-all` has every case, and the client.
# It needs Debian's qemu-user; for arm also gcc-aarch64-linux-gnu and libc6-dev-arm64-cross; and for
# narrow gcc-i686-linux-gnu and libc6-dev-i386-cross.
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

# Runs a package's tests on aarch64. The other arguments are for the test programs.
arm_tests() {
    local targets=--tests
    [ "$1" != vsum ] || targets=--lib
    # More optimisation costs the build more than it saves the emulator.
    cargo test --locked --package "$1" $targets --no-default-features --config "profile.dev.package.$1.opt-level=1" \
        --target aarch64-unknown-linux-gnu --target-dir target/arm -- "${@:2}"
}

arm() {
    rustup target add aarch64-unknown-linux-gnu || source tools/debian-rust.sh libstd-rust-web-dev:arm64
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
    export CARGO_INCREMENTAL=0
    # The DPF's tests are here because they run ARM's AES instructions.
    VSUM_TEST_ONE_IN=${VSUM_TEST_ONE_IN:-8} arm_tests vsum-engine kernel:: kernels:: point:: |
        awk '{ print } /neon_is_among_the_kernels_tested ... ok/ { ran = 1 } END { exit !ran }'
}

arm-all() {
    VSUM_TEST_ONE_IN=1 arm
    # This test starts itself anew for each scheme, which a program under qemu cannot do.
    local alone=a_request_leaves_no_seed_or_random_choice_in_memory
    arm_tests vsum-engine --skip kernel:: --skip kernels:: --skip point::
    arm_tests vsum --skip $alone
    for scheme in mixed listed star bits point; do VSUM_TEST_ALONE=$scheme arm_tests vsum $alone | grep ' 1 passed'; done
}

narrow() {
    rustup target add i686-unknown-linux-gnu
    export CARGO_TARGET_I686_UNKNOWN_LINUX_GNU_LINKER=i686-linux-gnu-gcc CC_i686_unknown_linux_gnu=i686-linux-gnu-gcc
    # Linked statically, it runs with no emulator. qemu 7.2 gets VAES wrong.
    export CARGO_TARGET_I686_UNKNOWN_LINUX_GNU_RUSTFLAGS=-Ctarget-feature=+crt-static
    cargo test --package vsum --lib --no-default-features --features client --target i686-unknown-linux-gnu --target-dir target/narrow
}

case ${1:-all} in
x86 | arm | arm-all | narrow) "$1" ;;
all) (x86); (arm-all); (narrow) ;;
*) echo "give x86, arm, arm-all or narrow" >&2 && exit 2 ;;
esac
echo "passed"
