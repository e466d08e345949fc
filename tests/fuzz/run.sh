#!/usr/bin/env bash
# Fuzzes what Kith parses, with libFuzzer on the stable toolchain.
#
#   tests/fuzz/run.sh [-t SECONDS] [TARGET...]
#
# An input that fails is saved under tests/fuzz/artifacts/. Mend the fault, and add the input to
# its target's seeds in src/fuzz/, which `cargo test` runs.
set -euo pipefail
cd "$(dirname "$0")"

seconds=600
if [[ ${1:-} == -t ]]; then
  seconds=$2
  shift 2
fi
(($#)) || set -- cms gossip sealed jwt parameters redirect_uri dn

# The versions that ship are the ones to fuzz.
cp ../../Cargo.lock .
# Naming the target keeps the instrumentation out of build scripts.
host=$(rustc --print host-tuple)
coverage=(level=4 inline-8bit-counters pc-table trace-compares)
RUSTFLAGS="--cfg fuzzing -Cpasses=sancov-module ${coverage[*]/#/-Cllvm-args=-sanitizer-coverage-}" \
  cargo build --target "$host" --target-dir target

failed=()
for target; do
  mkdir -p "corpus/$target" artifacts
  FUZZ_TARGET=$target "target/$host/debug/kith-fuzz" "corpus/$target" -max_total_time="$seconds" \
    -max_len=8192 -timeout=30 -malloc_limit_mb=64 -artifact_prefix="artifacts/$target-" || failed+=("$target")
done

if ((${#failed[@]})); then
  echo "Failed: ${failed[*]}" >&2
  exit 1
fi
