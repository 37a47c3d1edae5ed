#!/usr/bin/env bash
# Checks what `make install` does for macOS, on any system. The libraries are placeholders, and a
# mock of install_name_tool records its arguments.
set -euo pipefail
cd "$(dirname "$0")/.."
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

mkdir "$folder"/{bin,release}
echo shared > "$folder/release/libvsum.dylib"
echo static > "$folder/release/libvsum.a"
cat > "$folder/bin/install_name_tool" <<END
#!/bin/sh
echo "\$@" > "$folder/arguments"
END
chmod +x "$folder/bin/install_name_tool"

PATH=$folder/bin:$PATH make --silent install SYSTEM=Darwin CARGO_TARGET_DIR="$folder" \
    DESTDIR="$folder/stage" PREFIX=/opt/vsum
lib=$folder/stage/opt/vsum/lib
diff <(LC_ALL=C ls "$lib") <(printf '%s\n' libvsum.1.dylib libvsum.a libvsum.dylib pkgconfig)
diff <(readlink "$lib/libvsum.dylib") <(echo libvsum.1.dylib)
cmp "$lib/libvsum.dylib" "$folder/release/libvsum.dylib"
# The install name is the final path, without the staging folder.
diff "$folder/arguments" <(echo "-id /opt/vsum/lib/libvsum.1.dylib $lib/libvsum.1.dylib")
