#!/usr/bin/env bash
# Runs the commands of docs/keys.md and docs/lists.md as they are written. Then it looks thousands of present and absent
# keys up in real data, and compares with a plain map. It needs jq, rsync, Debian's wamerican-insane and
# apt's package lists. Everything listens on loopback.
set -euo pipefail
vsum=$(realpath "${1:?give the vsum binary}")
docs=$(realpath "$(dirname "$0")/../docs")
folder=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$folder"' EXIT
cd "$folder"
export LC_ALL=C

mkdir bin && ln -s "$vsum" bin/vsum
run_page() {
    sed -n '/^```sh$/,/^```$/{/^```/!p}' "$docs/$1" > page.sh
    # shellcheck disable=SC1091
    PATH=$folder/bin:$PATH source page.sh > printed
}
run_page lists.md
[ "$(cut -c -24 printed | head -4 | xargs)" = "pixel.ads.example ads.example first,last,country 192.0.2.0,192.0.2.99,AA" ]
run_page keys.md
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

# Starts a store's three nodes on ports that begin with these digits. The page's nodes have the ports below.
serve() {
    nodes=()
    for i in 0 1 2; do
        "$vsum" serve "$1/shard-$i" --listen "127.0.0.1:$2$i" 2> /dev/null &
        nodes+=(--node "http://127.0.0.1:$2$i")
        curl --silent --fail --retry 30 --retry-connrefused --retry-delay 1 "http://127.0.0.1:$2$i/healthz" > /dev/null
    done
}

# A thousand names in one request to three running nodes.
head -1000 keys > thousand
serve packages 746
lookup packages/manifest.json --keys-file thousand "${nodes[@]}" --scheme bins --json | jq -c '.keys[].rows' |
    cmp - <(head -1000 expected)
curl --silent http://127.0.0.1:7460/metrics | grep -x 'vsum_answers_total 1' > /dev/null

# That store is so small that `auto` would download it. With 24 made-up builds of each name, it takes bins.
jq -r .name packages.jsonl | awk '{ print; for (build = 1; build < 25; build++) print $0 "+b" build }' > builds.txt
"$vsum" encode builds.txt --lines -o builds
serve builds 747
lookup builds/manifest.json --keys-file thousand "${nodes[@]}" 2> summary |
    cmp - <(awk 'NR == FNR { known[$0]; next } $0 in known' builds.txt thousand)
cat summary
# The summary reads "bins: 1.2 MiB up and 9.9 MiB down ...".
awk 'BEGIN { mib["KiB"] = 1 / 1024; mib["MiB"] = 1 }
    $1 == "bins:" && $3 in mib && $7 in mib && $2 * mib[$3] + $6 * mib[$7] <= 26 { is_small = 1 }
    END { exit !is_small }' summary
echo "the real keys agree"
