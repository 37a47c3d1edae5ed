#!/usr/bin/env bash
# Checks private sums over four public tables against awk.
#
# Usage: tools/real-tables.sh VSUM FOLDER, where the folder has
#   italy-covid-new-cases.csv   daily cases by region (Dipartimento della Protezione Civile, CC BY 4.0)
#   italy-areas.catalogue.csv   a catalogue of sums of those regions
#   us-employment.csv           monthly series (US Bureau of Labor Statistics, public domain)
#   shiller-sp500.csv           monthly prices as floats (Robert Shiller's series, PDDL)
#   nasa-gistemp.csv            temperatures, with a title and missing marks (NASA GISS, public domain)
set -euo pipefail
vsum=$1 data=$2 work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

cases=$data/italy-covid-new-cases.csv areas=$data/italy-areas.catalogue.csv
"$vsum" encode "$cases" --table -o "$work/italy"
for area in North Centre South Islands Italy; do
    "$vsum" sum "$work/italy" --catalogue "$areas" --function $area >"$work/found"
    awk -F, -v area=$area '
        NR == FNR { if ($1 == area) split($0, weight); next }
        FNR == 1 { print $1 "," area; next }
        { sum = 0; for (i = 2; i <= NF; i++) sum += weight[i] * $i; print $1 "," sum }
    ' "$areas" "$cases" | diff - "$work/found"
done
# The last area again, from one request for all five with a tag.
"$vsum" sum "$work/italy" --functions "$areas" --scheme star | cut -d, -f1,6 | diff - "$work/found"

jobs=$data/us-employment.csv
"$vsum" encode "$jobs" --table -o "$work/us"
"$vsum" sum "$work/us" --weights private=1,government=1 | tail -n +2 >"$work/found"
tail -n +2 "$jobs" | cut -d, -f1,2 | diff - "$work/found"

# In whole thousandths, which awk holds exactly: the two columns have one decimal place.
"$vsum" sum "$work/us" --weights wholesale_trade=0.25,retail_trade=-1.5 | tail -n +2 >"$work/found"
awk -F, 'NR > 1 {
    sum = 25 * int($13 * 10 + 0.5) - 150 * int($14 * 10 + 0.5)
    size = sum < 0 ? -sum : sum
    text = sprintf("%s%d.%03d", sum < 0 ? "-" : "", size / 1000, size % 1000)
    sub(/\.?0*$/, "", text)
    print $1 "," text
}' "$jobs" | diff - "$work/found"
# Whether the CSV in $work/found has the labels and, within $1, the values of the one on standard input.
agrees() {
    paste -d, - <(tail -n +2 "$work/found") | awk -F, -v bound="$1" '
        $1 != $3 || $2 - $4 > bound || $4 - $2 > bound { print "wrong: " $0; wrong = 1 }
        END { exit wrong || NR == 0 }'
}
# Encodes a table with only the flags that vsum itself suggests, the first choice each time.
encode_as_told() {
    local said flags=()
    for _ in 1 2 3 4; do
        said=$("$vsum" encode "$1" --table -o "$work/told" --force "${flags[@]}" 2>&1) || true
        [[ $said =~ (pass|with)\ ((--[a-z-]+\ [^ ]+\ ?)+) ]] || return 0
        mapfile -t -O "${#flags[@]}" flags < <(head -n 1 <<<"${BASH_REMATCH[2]}" | xargs -n 1)
    done
    return 1
}

encode_as_told "$data/nasa-gistemp.csv"
"$vsum" sum "$work/told" --weights Jan=0.5,DJF=-2 >"$work/found"
awk -F, 'NR > 2 { printf "%s,%.6f\n", $1, 0.5 * $2 - 2 * $16 }' "$data/nasa-gistemp.csv" | agrees 1e-9

encode_as_told "$data/shiller-sp500.csv"
"$vsum" sum "$work/told" --weights SP500=0.25,Dividend=-1.5 >"$work/found" 2>"$work/summary"
bound=$(sed -n 's/.*rounding is //p' "$work/summary")
awk -F, 'NR > 1 { printf "%s,%.12f\n", $1, 0.25 * $2 - 1.5 * $3 }' "$data/shiller-sp500.csv" | agrees "${bound}001"
echo "every sum is right"
