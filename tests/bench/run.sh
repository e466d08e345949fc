#!/usr/bin/env bash
# Measures Kith on loopback and prints the table of docs/reference/performance.md. It needs Linux, two idle
# cores, Node.js 20.19 or later with npm, and 3 GB free under TMPDIR, which must be on a real disk.
#
#   tests/bench/run.sh [PART...]    out of: tokens modes wire growth scale users idle simulated
#
# The parts `compare` and `upgrade` run only when they are named. They need a release build of an
# earlier version, in the folder that KITH_RELEASE_DIR names.
set -euo pipefail
cd "$(dirname "$0")/../.."

(($#)) || set -- tokens modes wire growth scale users idle simulated
real=()
for part; do
  [[ $part == simulated ]] || real+=("$part")
done

if ((${#real[@]})); then
  [[ -d tests/bench/node_modules ]] || npm ci --prefix tests/bench --no-audit --no-fund >&2
  cargo bench --locked --bench performance -- "${real[@]}"
fi
if ((${#real[@]} < $#)); then
  KITH_SIM_SIZES=60,200 cargo test --locked --release --lib a_nodes_share -- --nocapture | grep -o '| A.*'
fi
