#!/usr/bin/env bash
# Writes N.db for the newest migration, with the debug build. Run it once, when that format is
# released: the file stands for what operators have on disk, so it is never made again.
#
# It holds admin and alice (in the group staff), with the tests' password; the client `app`; and the
# tombstone of the client `deleted`. Its private keys protect nothing.
set -euo pipefail
cd "$(dirname "$0")"

PATH=$PWD/../../../target/debug:$PATH
migrations=(../../../migrations/*.sql)
work=$(mktemp -d)
export KITH_ADMIN_PASSWORD='correct horse battery staple' KITH_URL=http://127.0.0.1:${PORT:-18080}
export KITH_USER_PASSWORD=$KITH_ADMIN_PASSWORD KITHCTL_SESSION=$work/session KITH_CONFIG=$work/config.toml

printf '[server]\nnode_id = "node0"\n[db]\npath = "kith.db"\n' >"$KITH_CONFIG"
kith --listen "${KITH_URL#*//}" &
trap 'kill $!; wait; rm -rf "$work"' EXIT
curl --silent --fail --retry 30 --retry-all-errors --retry-delay 1 --output /dev/null "$KITH_URL/health/ready"

kithctl users create alice --groups staff
kithctl clients create --id app --redirect-uri https://app.example.test/callback --scopes openid,groups
kithctl clients create --id deleted
kithctl --yes clients delete deleted
kith backup "${#migrations[@]}.db"
