#!/usr/bin/env bash
# The upgrade test is not among Cargo's default targets, so this keeps it compiling.
set -euo pipefail
cd "$(dirname "$0")/../.."

cargo clippy --locked --features kerberos --test upgrade -- -D warnings
