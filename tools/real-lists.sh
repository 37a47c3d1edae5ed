#!/usr/bin/env bash
# Looks up every host of a real hosts file, and the edges of every block in two real lists of addresses, and
# compares with a plain scan. It needs jq and Python.
#
# Usage: tools/real-lists.sh VSUM FOLDER   FOLDER has AdAway's hosts file as adaway-hosts.txt, and the lists of
# lord-alfred/ipranges as cloud-ipv4.txt and cloud-ipv6.txt.
set -euo pipefail
vsum=$(realpath "${1:?give the vsum binary}")
data=$(realpath "${2:?give the folder of lists}")
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

lookup() { "$vsum" lookup "$@" || [ $? = 3 ]; }
matches() { lookup "$@" --json | jq -r '.keys[].matches | join(" ")'; }

awk '!/^#/ && NF && $2 != "localhost" { print $2 }' "$data/adaway-hosts.txt" > hosts
[ "$(wc -l < hosts)" -gt 6000 ]
for kind in host domain; do
    "$vsum" encode "$data/adaway-hosts.txt" --as $kind -o $kind
    # A host's narrowest match is itself.
    matches $kind --keys-file hosts | cut -d ' ' -f 1 | cmp - hosts
done
sed 's|.*|https://WWW.&/page|' hosts | "$vsum" lookup domain --keys-file - --scheme bins > /dev/null

for family in 4 6; do
    "$vsum" encode "$data/cloud-ipv$family.txt" --as ip -o blocks --force
    python3 - "$data/cloud-ipv$family.txt" <<'END'
import ipaddress, sys

blocks = {ipaddress.ip_network(line.strip(), strict=False) for line in open(sys.argv[1])}
ends = {(int(block[0]), block.prefixlen): block for block in blocks}
lengths = sorted({block.prefixlen for block in blocks}, reverse=True)
some = next(iter(blocks))
edges = sorted({int(block[end]) + step for block in blocks for end in (0, -1) for step in (-1, 0, 1)})
with open("edges", "w") as keys, open("expected", "w") as expected:
    for edge in edges:
        starts = ((edge >> some.max_prefixlen - length << some.max_prefixlen - length, length) for length in lengths)
        holding = (ends[start] for start in starts if start in ends)
        print(type(some[0])(edge), file=keys)
        print(*(block if block.num_addresses > 1 else block[0] for block in holding), file=expected)
END
    matches blocks --keys-file edges | cmp - expected
    for scheme in bits point bins; do
        awk 'NR % 997 == 0' edges | matches blocks --keys-file - --scheme $scheme | cmp - <(awk 'NR % 997 == 0' expected)
    done
done
echo "the real lists agree"
