#!/usr/bin/env bash
# Runs the commands of docs/deploy.md as they are written, and then tries the usual mistakes with
# real openssl and nginx. Everything listens on loopback.
set -euo pipefail
binary=$(realpath "${1:?give the vsum binary}")
page=$(realpath "$(dirname "$0")/../docs/deploy.md")
folder=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$folder"' EXIT
cd "$folder"
mkdir bin && ln -s "$binary" bin/vsum
PATH=$folder/bin:$PATH:/usr/sbin

sed -n '/^```sh$/,/^```$/{/^```/!p}' "$page" > page.sh
# shellcheck disable=SC1091
source page.sh > printed
cmp long.txt data/long.txt
[ "$(grep -v '://' printed)" = "$(cat data/short.txt data/short.txt)" ]

# says WORDS COMMAND...: the command fails, and its message holds the words.
says() {
    local said
    if said=$("${@:2}" 2>&1); then echo "succeeded: ${*:2}" && return 1; fi
    echo "$said" | tail -n 1
    grep -qF -- "$1" <<<"$said"
}

# Five million records make queries of 10 MB, which is more than the sockets' buffers hold.
head -c 5000000 /dev/urandom > records
vsum encode records --records 1 -o large
for i in 0 1 2; do
    vsum serve large/shard-$i --listen 127.0.0.1:742$i --max-queries 1 --log error > /dev/null &
done
sed 's/7410/7420/; s/7500/7501/; s/nginx.pid/roomy.pid/' nginx.conf > roomy.conf
sed 's/7501/7502/; s/roomy.pid/tight.pid/; /client_max_body_size/d' roomy.conf > tight.conf
for proxy in roomy tight; do nginx -p "$PWD" -c $proxy.conf -e /dev/null & done
sleep 1
through() {
    vsum get large/manifest.json 4999999 --scheme star --basic-queries --no-authenticate --ca cert-0.pem \
        --node "https://localhost:$1" --node http://localhost:7421 --node http://localhost:7422
}
# A node frees a query's place just after it has sent the answer, so the count of places in use is waited for.
in_flight() {
    for _ in $(seq 200); do
        grep -qx "vsum_queries_in_flight $1" <<<"$(curl -s http://127.0.0.1:7420/metrics)" && return
        sleep 0.05
    done
    return 1
}
through 7501 | cmp - <(tail -c 1 records)
in_flight 0
exec 3<>/dev/tcp/127.0.0.1/7420
printf 'POST /v1/query HTTP/1.1\r\nContent-Length: 9\r\n\r\n' >&3
in_flight 1
says "429 Too Many Requests: the node already has 1 queries" through 7501
exec 3>&-
in_flight 0
says client_max_body_size through 7502

certify() { openssl req -x509 -subj /CN=localhost -keyout bad.key -out bad.pem "$@" 2>/dev/null; }
serve() { vsum serve alone/shard-0 --listen 127.0.0.1:7430 --tls-cert bad.pem --tls-key bad.key; }
vsum encode data -o alone -n 1 -k 1
certify -newkey rsa:2048 -passout pass:secret
says "openssl pkey" serve
certify -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-521
says "P-256" serve
certify -nodes -newkey rsa:2048
vsum serve alone/shard-0 --listen 127.0.0.1:7430 --tls-cert bad.pem --tls-key bad.key > /dev/null &
sleep 1
says CA:FALSE vsum get alone short.txt --node https://localhost:7430 --ca bad.pem
echo "the deploy page works"
