#!/usr/bin/env bash
# Shows that the simulator can fail: breaks one rule after another in a copy of the source, and
# expects a seed to catch each. It builds once for each, so CI does not run it.
#
#   tests/cluster/mutations.sh [PATTERN]    only the faults whose names match a regular expression
set -euo pipefail
cd "$(dirname "$0")/../.."

only=${1:-.}
copy=$PWD/target/mutations
mkdir -p "$copy"

expect_caught() { # NAME FILE SED_SCRIPT
  [[ $1 =~ $only ]] || return 0
  git ls-files -z | xargs -0 cp --no-dereference --parents --update --target-directory "$copy"
  sed "$3" "$2" >"$copy/$2"
  if cmp --quiet "$2" "$copy/$2"; then
    echo "$1: the edit no longer applies to $2" >&2
    exit 1
  fi
  local output
  output=$(cd "$copy" && RUST_BACKTRACE=0 cargo test --lib every_seed 2>&1) || true
  cp "$2" "$copy/$2"
  if ! grep -q 'replay it with' <<<"$output"; then
    printf '%s\n%s: NOT caught\n' "$(tail -n 20 <<<"$output")" "$1" >&2
    exit 1
  fi
  echo "$1: caught"
  grep -A1 'panicked at' <<<"$output" | grep -vE 'panicked at|^--' | sed 's/^/    /'
}

expect_caught 'An edit beats a deletion' src/crdt/record.rs \
  's/self.deleted |= other.deleted;/self.deleted \&= other.deleted;/'
expect_caught 'Any cursor is believed' src/store/memory.rs \
  's/self.history.issued(\*cursor)/self.history.issued(*cursor) || true/'
expect_caught 'One peer is always a quorum' src/cluster/quorum/tally.rs \
  's/approvals >= self.k() && self.has_the_established()/approvals >= 1/'
expect_caught 'An addition undoes a removal that it had not seen' src/crdt/set.rs \
  's/format!("{REMOVALS_BY}{node}");/format!("{REMOVALS_BY}{}", node \& 0);/'
expect_caught 'The later of two users keeps their name' src/state/user/name.rs \
  's/record.cell(FIELD).map(Cell::stamp));/std::cmp::Reverse(record.cell(FIELD).map(Cell::stamp)));/'
