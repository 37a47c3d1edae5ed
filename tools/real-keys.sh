#!/usr/bin/env bash
# Runs the commands of docs/keys.md as they are written. Then it looks thousands of present and absent
# keys up in real data, and compares with a plain map. It needs jq, rsync, Debian's wamerican-insane and
# apt's package lists. Everything listens on loopback.
set -euo pipefail
vsum=$(realpath "${1:?give the vsum binary}")
page=$(realpath "$(dirname "$0")/../docs/keys.md")
folder=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$folder"' EXIT
cd "$folder"
export LC_ALL=C

mkdir bin && ln -s "$vsum" bin/vsum
sed -n '/^```sh$/,/^```$/{/^```/!p}' "$page" > page.sh
# shellcheck disable=SC1091
PATH=$folder/bin:$PATH source page.sh > printed
[ "$(grep -v '://' printed | tail -4 | xargs)" = "status 3 bad-7.example worse.example worse.example" ]

# Some of the lines that come in, each with another that is probably not among them.
sample() { awk -v step="$1" 'NR % step == 1 { print; print $0 "s" }'; }
lookup() { "$vsum" lookup "$@" || [ $? = 3 ]; }

words=/usr/share/dict/american-english-insane
"$vsum" encode "$words" --lines -o words
sample 300 < "$words" > keys
awk 'NR == FNR { known[$0]; next } $0 in known' "$words" keys > expected
for scheme in auto bits bins point; do
    lookup words --keys-file keys --scheme $scheme | cmp - expected
done

apt-cache dumpavail | awk -v RS= '{ name = $2; gsub(/\n/, "\037"); print name "\036" $0 }' |
    jq -Rc 'split("\u001e") | { name: .[0], record: (.[1] | split("\u001f") | join("\n")) }' > packages.jsonl
(echo name,record && jq -r '[.name, .record] | @csv' packages.jsonl) > packages.csv
jq -r .name packages.jsonl | sample 40 > keys
awk -F '"' 'NR == FNR { rows[$4] = rows[$4] "," $0; next } { print "[" substr(rows[$0], 2) "]" }' \
    packages.jsonl keys > expected
[ "$(grep -c '^\[{' expected)" -gt 1000 ]
for file in packages.jsonl packages.csv; do
    "$vsum" encode $file --key name -o packages --force
    lookup packages --keys-file keys --json | jq -c '.keys[].rows' | cmp - expected
done
head -300 keys | lookup packages --keys-file - --scheme point --json | jq -c '.keys[].rows' |
    cmp - <(head -300 expected)

# A thousand names in one request to three running nodes. The page's nodes have the ports below these.
head -1000 keys > thousand
nodes=()
for i in 0 1 2; do
    "$vsum" serve packages/shard-$i --listen 127.0.0.1:746$i 2> /dev/null &
    nodes+=(--node "http://127.0.0.1:746$i")
    curl --silent --fail --retry 30 --retry-connrefused --retry-delay 1 "http://127.0.0.1:746$i/healthz" > /dev/null
done
lookup packages/manifest.json --keys-file thousand "${nodes[@]}" --scheme bins --json | jq -c '.keys[].rows' |
    cmp - <(head -1000 expected)
curl --silent http://127.0.0.1:7460/metrics | grep -x 'vsum_answers_total 1' > /dev/null
echo "the real keys agree"
