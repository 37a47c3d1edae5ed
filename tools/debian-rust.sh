# shellcheck shell=bash
# For where rustup cannot add a target. Source it with the further Debian packages that the target needs:
# it unpacks them with Debian's compiler into target/, installs nothing, and points RUSTC there.
debian=$(realpath -m "$(dirname "${BASH_SOURCE[0]}")/../target/debian-rust/${1//:/-}")
if [ ! -x "$debian/root/usr/bin/rustc" ]; then (
    mkdir -p "$debian"/{lists/partial,cache/archives/partial,root}
    cd "$debian" && touch status
    apt=(-o "Dir::State::Lists=$debian/lists" -o "Dir::Cache=$debian/cache" -o "Dir::State::status=$debian/status"
        -o APT::Architectures::=amd64 -o APT::Architectures::=arm64 -o APT::Sandbox::User=root)
    needs() { apt-cache "${apt[@]}" depends "$1" | awk -v name="$2" '$2 ~ name && !found++ { print $2 }'; }
    apt-get "${apt[@]}" -qq update
    std=$(needs libstd-rust-web-dev '^libstd-rust-web-[0-9]')
    llvm=$(needs "$std" '^libllvm')
    apt-get "${apt[@]}" -qq download rustc-web libstd-rust-web-dev "$std" "$llvm" "$@"
    for package in *.deb; do dpkg -x "$package" root; done
); fi
export LD_LIBRARY_PATH=$debian/root/usr/lib/x86_64-linux-gnu RUSTC=$debian/root/usr/bin/rustc
