#!/usr/bin/env bash
# Installs what the tests need, then runs every lint and test.
#
#   tests/run.sh              everything
#   tests/run.sh STAGE...     only these, out of: install lint test package
#
# A folder under tests/ says what it needs with any of these files:
#   packages.txt   Debian packages, one a line (some of them bring a service that Debian starts)
#   package.json   npm packages, and perhaps a `lint` script
#   prepare.sh     any other set-up
#   lint.sh        any other lint
set -euo pipefail
shopt -s nullglob
cd "$(dirname "$0")/.."

failed=()
node_home=${XDG_CACHE_HOME:-$HOME/.cache}/kith/node

step() { printf '\n== %s\n' "$*"; }

# Goes on after a failure, so that one run reports them all.
check() {
  step "$*"
  "$@" || failed+=("$*")
}

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

is_installed() {
  [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null) == installed ]] && return
  # Node.js often comes from elsewhere than Debian.
  case $1 in
    nodejs) command -v node >/dev/null ;;
    npm) command -v npm >/dev/null ;;
    *) false ;;
  esac
}

install_debian_packages() {
  local package wanted missing=()
  mapfile -t wanted < <(sed 's/#.*//' tests/packages.txt tests/*/packages.txt | awk NF | sort -u)
  if ! command -v apt-get >/dev/null; then
    step "This is not Debian. The tests need your system's equivalents of: ${wanted[*]}"
    return
  fi
  for package in "${wanted[@]}"; do
    is_installed "$package" || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  step "Installing with apt-get: ${missing[*]}"
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
}

# Debian 12 has Node.js 18, and the browser tests and ESLint need 20.19.
install_node() {
  local version
  version=$(node --version)
  printf '%s\n' v20.19.0 "$version" | sort --version-sort --check=quiet && return
  step "Installing with npm into $node_home: node@22 npm@10 (found $version)"
  mkdir -p "$node_home"
  npm install --prefix "$node_home" --no-audit --no-fund node@22 npm@10
  hash -r
}

stage_install() {
  local file folder
  install_debian_packages
  install_node
  if ! { cargo fmt --version && cargo clippy --version; } >/dev/null 2>&1; then
    step "Installing with rustup: rustfmt clippy"
    rustup component add rustfmt clippy
  fi
  for file in tests/*/package.json; do
    folder=${file%/*}
    [[ $folder/node_modules/.package-lock.json -nt $folder/package-lock.json ]] && continue
    step "Installing with npm: $file"
    (cd "$folder" && npm ci --no-audit --no-fund)
  done
  for file in tests/*/prepare.sh; do
    step "$file"
    bash "$file"
  done
}

shellcheck_all() {
  find . \( -name target -o -name node_modules -o -name .git -o -name .venv \) -prune -o \
    -type f \( -name '*.sh' -o -name 'post*' ! -name '*.*' -o -name prerm -o -path ./.ci/run \) -print0 |
    xargs -0 shellcheck --external-sources --source-path=SCRIPTDIR
}

stage_lint() {
  local file
  check cargo fmt --check
  check cargo clippy --locked --all-targets --features kerberos -- -D warnings
  check cargo clippy --locked --all-targets -- -D warnings
  check shellcheck_all
  for file in tests/*/package.json; do
    check npm --prefix "${file%/*}" run --if-present lint
  done
  for file in tests/*/lint.sh; do
    check bash "$file"
  done
}

# The ignored tests are those that need more than Rust. The demo is one of them.
stage_test() {
  check cargo test --locked --features kerberos --no-fail-fast -- --include-ignored
}

stage_package() {
  check tests/node/packaging.sh
}

(($#)) || set -- install lint test package
for stage; do
  if [[ $(type -t "stage_$stage") != function ]]; then
    echo "usage: tests/run.sh [install] [lint] [test] [package]" >&2
    exit 2
  fi
done
# Debian keeps servers in sbin, which only root has on the path.
export PATH=$node_home/node_modules/.bin:$PATH:/usr/sbin:/sbin
for stage; do "stage_$stage"; done

if ((${#failed[@]})); then
  step "Failed:"
  printf '   %s\n' "${failed[@]}"
  exit 1
fi
step "All passed in $SECONDS s"
