#!/usr/bin/env bash
# Holds the dependencies to deny.toml.
#
#   tests/dependencies/lint.sh              licences, bans and sources
#   tests/dependencies/lint.sh advisories   RustSec's database, which it fetches from GitHub
set -euo pipefail
cd "$(dirname "$0")/../.."

(($#)) || set -- licenses bans sources
"${XDG_CACHE_HOME:-$HOME/.cache}/kith/cargo-deny/bin/cargo-deny" --locked check "$@"
