#!/usr/bin/env bash
# Runs the commands of docs/publishing.md as they are written. Then it trades keys with the real minisign, and
# checks the systemd unit. Everything listens on loopback.
set -euo pipefail
binary=$(realpath "${1:?give the vsum binary}")
repository=$(realpath "$(dirname "$0")/..")
folder=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$folder"' EXIT
cd "$folder"
mkdir bin && ln -s "$binary" bin/vsum
export PATH=$folder/bin:$PATH XDG_CACHE_HOME=$folder/cache

# The page waits in loops, and this ends them if what they wait for never comes.
waits=0
sleep() { ((++waits < 300)) && command sleep 0.2; }

sed -n '/^```sh$/,/^```$/{/^```/!p}' "$repository/docs/publishing.md" > page.sh
# shellcheck disable=SC1091
source page.sh > printed
[ "$(grep -x '[a-z0-9-]*\.example' printed | xargs)" = "bad-7.example worse.example" ]
grep -qx 'Trusted comment: release 4 of blocked' printed
until vsum list blocked.toml --json | jq -e '.release.number == 5' > /dev/null; do sleep 1; done
found=$(vsum lookup blocked.toml bad-7.example worse.example bad-101000.example || [ $? = 3 ])
[ "$(cut -f 2 <<<"$found" | xargs)" = "bad-7.example bad-101000.example" ]

sed 's/"number": 5/"number": 6/' feed/releases/5.json > forged.json
minisign -Vqm feed/releases/5.json -p new.pub
if minisign -Vqm forged.json -x feed/releases/5.json.minisig -p new.pub; then exit 1; fi

# Each program takes the other's keys, with a password and without.
export VSUM_PASSWORD='a pass phrase'
vsum keygen -o ours --password > /dev/null
minisign -GW -s bare -p bare.pub > /dev/null
printf '%s\n' "$VSUM_PASSWORD" "$VSUM_PASSWORD" | minisign -G -s theirs -p theirs.pub > /dev/null
for key in bare theirs; do
    vsum publish "feed-$key" added.txt --lines --name $key --sign $key
    minisign -Vqm "feed-$key/releases/1.json" -p $key.pub
done
for key in new ours; do
    minisign -Sm added.txt -s $key <<<"$VSUM_PASSWORD" > /dev/null
    minisign -Vqm added.txt -p $key.pub
done
if VSUM_PASSWORD=wrong vsum publish feed-theirs --sign theirs 2> said; then exit 1; fi
grep -i password said

# The unit's paths are moved into this folder, since systemd wants the program to be there.
sed "s|/usr/local/bin|$folder/bin|; s|/etc/vsum|$folder|g; s|/var/lib/vsum|$folder/state|; s|0.0.0.0:7400|127.0.0.1:7493|" \
    "$repository/examples/deploy/vsum.service" > vsum.service
# It only warns of a setting that it does not know, so any word from it is a failure.
said=$(systemd-analyze verify ./vsum.service 2>&1) && [ -z "$said" ] || { echo "$said" && exit 1; }
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=node -keyout key.pem -out cert.pem \
    -addext subjectAltName=IP:127.0.0.1 2> /dev/null
cp new.pub publisher.pub && echo 'secret 100/1h' > tokens
FEED=http://127.0.0.1:7480 SHARD=0 bash -c "exec $(sed -n '/^ExecStart=/,/[^\\]$/p' vsum.service | sed 's/^ExecStart=//')" &
metrics() { curl -sf --cacert cert.pem -H 'Authorization: Bearer secret' https://127.0.0.1:7493/metrics; }
until metrics | grep -x 'vsum_release_number 5' > /dev/null; do sleep 1; done
echo "the publishing page works"
