#!/usr/bin/env bash
# Upgrades a three-node cluster of the first release to this source tree, one node at a time and
# under load, in every mode.
#
#   tests/releases/upgrade.sh [OPTION of cargo test]... [MODE]
#
# The first run builds the release from git into ~/.cache/kith/releases. To use a build that you
# already have, set KITH_RELEASE_DIR to the folder that holds its `kith`.
set -euo pipefail

commit=8fe7ab8
cache=${XDG_CACHE_HOME:-$HOME/.cache}/kith/releases/$commit
KITH_RELEASE_DIR=$(realpath --canonicalize-missing "${KITH_RELEASE_DIR:-$cache}")
export KITH_RELEASE_DIR
cd "$(dirname "$0")/../.."

build_release() {
  if ! git cat-file -e "$commit^{commit}" 2>/dev/null; then
    echo "This copy lacks the commit $commit. Run 'git fetch --unshallow', or set KITH_RELEASE_DIR." >&2
    exit 1
  fi
  echo "Building $commit in $cache"
  mkdir -p "$cache/source"
  git archive "$commit" | tar --extract --touch --directory "$cache/source"
  # In a shared target folder, Cargo could take one version's files for the other's.
  cargo build --locked --bin kith --manifest-path "$cache/source/Cargo.toml" --target-dir "$cache/target"
  mv "$cache/target/debug/kith" "$cache/kith"
  rm -rf "$cache/source" "$cache/target"
}

if [[ ! -x $KITH_RELEASE_DIR/kith ]]; then
  if [[ $KITH_RELEASE_DIR != "$(realpath --canonicalize-missing "$cache")" ]]; then
    echo "KITH_RELEASE_DIR is $KITH_RELEASE_DIR, which holds no program called kith." >&2
    exit 1
  fi
  build_release
fi
exec cargo test --locked --test upgrade "$@"
