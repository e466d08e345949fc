#!/usr/bin/env bash
# Three nodes on this machine: joins them, signs a user in across all three, kills one and goes on.
# Exits with 0 if every step worked, and 1 if not. Needs bash, curl and cargo.
#
#   --interactive    stay up afterwards, until Ctrl-C
#   KITH_DEMO_PORTS  three ports (default: "8080 8081 8082")
#   KITH_BIN_DIR     use the kith and kithctl in this folder, and do not build
set -Eeuo pipefail

readonly REDIRECT_URI=http://127.0.0.1/callback
pids=()
work=

main() {
  prepare "$@"

  step "Start three nodes"
  for node in 0 1 2; do
    configure "$node"
    start "$node"
  done
  for node in 0 1 2; do wait_for "$node" /health; done

  step "Join them into one cluster"
  "$bin/kithctl" cluster bootstrap "${urls[@]}"
  for node in 0 1 2; do wait_for "$node" /health/ready; done
  ctl 0 cluster status

  step "node0: create the application 'demo' and the user 'alice'"
  client_secret=$(ctl 0 --json clients create --id demo --name "Demo application" \
    --redirect-uri "$REDIRECT_URI" --scopes openid,profile,email | field client_secret)
  KITH_USER_PASSWORD=$password ctl 0 users create alice --name "Alice Example" --email alice@example.com

  step "node1: alice signs in, and the application gets its tokens"
  request --cookie-jar "$work/cookies" --header 'Content-Type: application/json' --output /dev/null \
    --data @- "${urls[1]}/api/auth/login" <<<"{\"username\": \"alice\", \"password\": \"$password\"}"
  tokens=$(redeem 1 "$(authorize 1)")

  step "node2: verify the access token that node1 signed"
  verify 2 "$tokens"

  step "Kill node1"
  kill -KILL "${pids[1]}"
  wait "${pids[1]}" 2>/dev/null || true
  unset 'pids[1]'

  step "node0: the refresh token from node1 still works"
  tokens=$(as_application 0 /token --data grant_type=refresh_token \
    --data-urlencode "refresh_token=$(field refresh_token <<<"$tokens")")
  verify 2 "$tokens"

  step "node2: alice is still signed in, and node0 redeems the code"
  tokens=$(redeem 0 "$(authorize 2)")

  step "Start node1 again: it catches up, and knows the grant that it missed"
  start 1
  wait_for 1 /health/ready
  verify 1 "$tokens"

  step "Every step worked."
  if $interactive; then stay_up; fi
}

prepare() {
  case $* in
    '') interactive=false ;;
    --interactive) interactive=true ;;
    *) fail "usage: $0 [--interactive]" ;;
  esac
  command -v curl >/dev/null || fail "The demo needs curl."
  read -ra ports <<<"${KITH_DEMO_PORTS:-8080 8081 8082}"
  ((${#ports[@]} == 3)) || fail 'KITH_DEMO_PORTS takes three ports, such as "9080 9081 9082".'
  urls=("${ports[@]/#/http://localhost:}")

  bin=${KITH_BIN_DIR:-}
  if [[ -z $bin ]]; then
    local source
    source=$(dirname "$0")/../../..
    cargo build --release --locked --manifest-path "$source/Cargo.toml" || fail "The build failed."
    bin=${CARGO_TARGET_DIR:-$source/target}/release
  fi

  work=$(mktemp -d)
  trap clean_up EXIT
  trap 'exit 1' INT TERM
  trap 'fail "The step above failed."' ERR
  # The settings of a real installation must not reach these nodes.
  unset "${!KITH_@}"
  password=$(od -An -N12 -tx1 /dev/urandom | tr -d ' \n')
  export KITH_ADMIN_PASSWORD=$password KITHCTL_SESSION=$work/kithctl.json no_proxy='*'
}

configure() {
  cat >"$work/node$1.toml" <<TOML
[server]
issuer = "${urls[0]}"
listen = "127.0.0.1:${ports[$1]}"
node_id = "node$1"
display_name = "Kith demo"

[db]
path = "node$1/kith.db"

[gossip]
peers = ["${urls[0]}", "${urls[1]}", "${urls[2]}"]
allowed_node_ids = ["node0", "node1", "node2"]

[cluster]
distributed_mode = "eventual"
TOML
}

start() {
  "$bin/kith" --config "$work/node$1.toml" >"$work/node$1.log" 2>&1 &
  pids[$1]=$!
}

wait_for() {
  local deadline=$((SECONDS + 60))
  # The log line shows that the port is this node's, and not some other program's.
  until grep -q ' listening ' "$work/node$1.log" && request "${urls[$1]}$2" >/dev/null 2>&1; do
    kill -0 "${pids[$1]}" 2>/dev/null || fail "node$1 did not start. KITH_DEMO_PORTS moves the ports."
    ((SECONDS < deadline)) || fail "node$1 does not answer $2."
    sleep 0.1
  done
}

authorize() {
  request --cookie "$work/cookies" --output /dev/null --write-out '%{redirect_url}' --get \
    --data 'response_type=code&client_id=demo&scope=openid+profile+email' \
    --data-urlencode "redirect_uri=$REDIRECT_URI" "${urls[$1]}/authorize" |
    sed -n 's/.*[?&]code=\([^&]*\).*/\1/p'
}

redeem() {
  as_application "$1" /token --data "grant_type=authorization_code&code=$2" \
    --data-urlencode "redirect_uri=$REDIRECT_URI"
}

verify() {
  local token verdict
  token=$(field access_token <<<"$2")
  verdict=$(as_application "$1" /introspect --data-urlencode "token=$token")
  [[ $verdict == *'"active":true'* ]] || fail "node$1 does not accept the token: $verdict"
  request --header "Authorization: Bearer $token" --write-out '\n' "${urls[$1]}/userinfo"
}

stay_up() {
  cat <<TEXT

Nodes:     ${urls[*]}
Issuer:    ${urls[0]}
Console:   ${urls[0]}/ui/admin
Users:     admin and alice
Password:  $password
Client:    demo, with the secret $client_secret
Logs:      $work

Ctrl-C stops the nodes and deletes their data.
TEXT
  trap 'exit 0' INT TERM
  wait
}

as_application() { request --user "demo:$client_secret" "${urls[$1]}$2" "${@:3}"; }
ctl() { "$bin/kithctl" --url "${urls[$1]}" "${@:2}"; }
request() { curl --silent --show-error --fail --max-time 30 "$@"; }
field() { sed -n "s/.*\"$1\": *\"\([^\"]*\)\".*/\1/p"; }
step() { printf '\n== %s\n' "$1"; }

fail() {
  if ((BASH_SUBSHELL == 0)); then
    [[ -z ${work:-} ]] || tail -n 8 "$work"/*.log >&2 || true
  fi
  printf '\n%s\n' "$1" >&2
  exit 1
}

clean_up() {
  if ((${#pids[@]})); then kill "${pids[@]}" 2>/dev/null || true; fi
  wait
  rm -rf "$work"
}

main "$@"
