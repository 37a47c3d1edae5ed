#!/usr/bin/env bash
# Prints tests/fixtures/zfec.json: for some codes, K, a few objects, and the shares that the Python
# package zfec makes of each.
set -euo pipefail
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
python3 -m pip install --quiet --target "$folder" zfec >&2
PYTHONPATH=$folder python3 - <<'END'
import json
from zfec.easyfec import Encoder

objects = [b"one", b"a second, longer object", b"and a third"]
cases = []
for need, nodes in [(2, 3), (3, 10), (12, 256)]:
    shares = [[bytes(share).hex() for share in Encoder(need, nodes).encode(each)] for each in objects]
    cases.append([need, [each.hex() for each in objects], shares])
print(json.dumps(cases, separators=(",", ":")))
END
