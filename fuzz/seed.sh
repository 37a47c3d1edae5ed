#!/usr/bin/env bash
# Writes a seed corpus for every target into fuzz/corpus. The seeds are the same on every run.
set -euo pipefail
cd "$(dirname "$0")"

# seed TARGET PADDING BYTE...: the bytes, and then that many more that look random.
seed() {
    local target=$1 padding=$2 escaped
    shift 2
    mkdir -p "corpus/$target"
    printf -v escaped '\\x%02x' "$@"
    { printf %b "$escaped" && printf %b "${noise:0:4*padding}"; } > "corpus/$target/seed-$((count += 1))"
}
count=0 noise=
for ((at = 0; at < 2304; at++)); do printf -v noise '%s\\x%02x' "$noise" $((at * at * 31 / 7 % 251)); done

# Each kind of field has its own kernels: GF(2^8), 2^31 - 1, 2^61 - 1 and a prime given at run time.
for field in 0 1 2 7; do
    # Inputs, outputs, spacing and bytes in a row. Between them they take each order of pass, each
    # group of outputs, whole steps, and the tails of vectors, bursts and blocks.
    while read -r inputs outputs spacing bytes; do
        for write in 0 1 2; do
            symbols=$((bytes / (field == 0 ? 1 : field == 2 ? 8 : 4)))
            padding=$(((inputs + 1) * outputs * symbols / 12 + 16))
            seed kernel $((padding < 1024 ? padding : 1024)) "$field" "$inputs" $((outputs - 1)) \
                $((write * 32 % 48)) $write "$spacing" $((bytes % 256)) $((bytes / 256))
        done
    done <<END
0 1 0 40
3 1 0 328
3 31 0 72
8 1 0 32
9 2 0 128
13 1 0 64
13 1 0 256
13 1 0 512
9 2 0 1024
13 4 0 128
17 7 0 24
17 1 255 72
19 1 0 296
27 1 0 296
131 1 0 72
37 2 0 256
21 4 0 256
3 3 0 1288
END
    # With no further bytes every coefficient is the largest element: -1, or 1 in GF(2).
    for signs in "$field" 3; do seed kernel 0 "$signs" 3 0 0 0 0 72 0; done

    # Messages, stripe, separate, rows and width; then the kind of body in four bytes, and its sizes.
    for separate in 0 1; do
        seed compile 40 "$field" 11 40 $separate 0 31 0 0 0 0 2 0
        seed compile 200 "$field" 2 99 $separate 2 70 0 0 0 0 5 0
        seed compile 200 "$field" 1 60 $separate 8 9 0 0 0 64 1 2 1 1 0 3 0
        seed compile 200 "$field" 35 60 $separate 3 2 0 0 0 64 1 1 0 1 0
        seed compile 0 "$field" 4 30 $separate 0 7 0 0 0 128 0
        # A dense body and v-sums, each with five tags.
        seed compile 200 "$field" 2 99 $separate 0 15 0 0 0 0 1 1 4 31
        seed compile 200 "$field" 1 60 $separate 8 9 0 0 0 64 1 2 1 1 0 3 1 4 20
    done

    # Outputs less one, skew, a spare byte; then rows and the bytes in a row, in two bytes each.
    seed select 60 "$field" 1 0 0 20 0 72 0
    seed select 300 "$field" 1 5 0 3 0 40 3
    seed select 900 "$field" 0 1 0 21 0 40 1
    seed select 900 "$field" 1 3 0 21 0 40 1
    seed select 900 "$field" 8 9 0 60 8 2 0
    seed select 900 "$field" 39 1 0 70 0 12 0

    # Messages in two bytes, stripe, width; no split or one; not huge; one part in each form.
    for form in 0 1 2; do
        seed parts 90 "$field" 140 1 2 9 0 0 1 3 0 2 0 4 0 1 0 $form 0 0 0
        seed parts 90 "$field" 90 0 7 2 1 50 0 0 1 0 0 0 0 6 0 9 0 $form 0 0 0
        # The same with no damage, and with bins.
        seed parts 250 "$field" 90 0 7 2 1 50 0 0 1 0 0 0 0 2 0 1 0 $form 0 0 0 1 4 0 2 9
    done
    seed parts 20 "$field" 0 0 0 0 0 1 1 0 0 0 0 3 0 0 0 2 0 0 0

    # N, K, messages and stripe, less one; then the scheme, with no tolerance or with a liar.
    for scheme in 0 1 2 3 4 5 6; do seed round_trip 60 "$field" 0 2 1 1 40 $scheme 0; done
    seed round_trip 60 0 0 2 1 3 40 7 0
    for scheme in 3 4 5 6 7; do seed round_trip 80 "$field" 0 6 1 2 40 $scheme 1 0 1 1; done
    # Several sums, with tags and without.
    for without in 0 1; do seed round_trip 60 "$field" 0 2 1 1 40 3 0 0 $without 1; done
done

# Rows of GF(2^61 - 1) that are many and long enough to be paired, with wide cells and with narrow ones.
for spacing in 0 1; do seed kernel 2304 2 65 2 0 0 $spacing 8 4; done

# A fixture: as it is, and with random changes.
for fixture in 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17; do
    for target in answer secret manifest; do
        seed $target 0 "$fixture"
        seed $target 24 "$fixture" 1
    done
done
# One piece of damage of each sort, and none.
for sort in 0 60 110 160 220; do seed shard 4 1 0 0 0 $sort; done
seed shard 0 0

# Four zeros choose a raw file, and a high byte a table in some style.
for table in 'day,a,b\nMon,1.5,-2\n' 'A title\n\nday;a\r\n"x;y";1.234,5\r\n' 'a\tb\n(1)\t2e3\n'; do
    seed table 0 0 0 0 0
    printf %b "$table" >> "corpus/table/seed-$count"
done
for style in 0 1 2; do seed table 40 0 0 0 255 $style $style 1 1 0 0 1 0 1; done

text() { seed "$1" 0 && printf %b "$2" >> "corpus/$1/seed-$count"; }
text page '\02a\03bc\04d\0377e\0\01\02\0\0\0\0'
for file in 'id,a\n1,"x\r\ny"\n' 'A title\na ; id\nb ; 2;\n' '{"id":"a","b":[1]}\n{"id":7}\n'; do
    text keyed "\\0000$file"
done
text keyed '\0025# feed\nid,a\n::FFFF:1.2.3.0/120,x\n# end\n'
text keyed '\0011{"a":[{"id":"X"},\r{"id":["y",2]}]}\n'
# The first byte is the kind of key, from caseless to number.
for file in '\0000Stra\0303\0237e # x\n' '\0001FE05:12\r\nad78\n' '\0002"a.example",,\n.b.example\n' \
    '\0003[Adblock]\n! x\n||a.example^$all\n0.0.0.0 localhost b.example#c\n*.c\n' \
    '\00041.2.3.0/24 ; x\n::1 - ::9\n' '\000517.0\n-1..2e3\n'; do
    text list "$file"
    text keys_file "$file"
done
text list '\0003' && echo a.example | gzip -n >> "corpus/list/seed-$count"
for pair in '\0000Cafe\0314\0201\nCAF\0303\0211' '\00010xAB\nab' '\0002xn--bcher-kva.example.\nhttp://u@a.example:1/' \
    '\0003*.B.example\na.b.example' '\00041.2.3.0/24\n::ffff:1.2.3.255' '\0004::1-::9\n::9' '\0005-1.5..2e3\n0.07'; do
    text key "$pair"
done

text tokens '# clients\nada 1000/1h # a trial\r\nalan\n'
text profile "name = 'list'\npublisher = ['$(tail -n 1 ../tests/fixtures/v3/feed.pub)']\nsilent = 1\ntimeout = '5s'\ngrace = 60
[[node]]\nurl = 'https://a.example'\ntoken_file = 't'\n[[node]]\nurl = 'http://[::1]:80/b'\n\0000token"
seed release 0 0 0
for member in 3 5 8 12; do seed release 24 1 "$member"; done

# Four low bytes choose mishaps, and four high ones a URL.
for skipped in 0 1 4; do
    for sort in 0 80 150 220; do
        # shellcheck disable=SC2046
        seed session 12 0 0 0 0 $(for ((at = 0; at < skipped; at++)); do echo 1 0; done) 1 1 0 0 0 $sort
    done
done
for url in 'http://127.0.0.1:7400' 'https://Node.example./a/b/' 'http://[::1]:80/v1/manifest'; do
    seed session 0 255 255 255 255
    printf %s "$url" >> "corpus/session/seed-$count"
done
