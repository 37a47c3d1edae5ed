#!/usr/bin/env bash
# Checks private sums over two public tables against awk.
#
# Usage: tools/real-tables.sh VSUM FOLDER, where the folder has
#   italy-covid-new-cases.csv   daily cases by region (Dipartimento della Protezione Civile, CC BY 4.0)
#   italy-areas.catalogue.csv   a catalogue of sums of those regions
#   us-employment.csv           monthly series (US Bureau of Labor Statistics, public domain)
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
echo "every sum is right"
