#!/usr/bin/env bash
# Installs what the tests need, then runs every lint and test.
#
#   tests/run.sh                everything that CI runs
#   tests/run.sh STAGE...       only these, out of: install lint build test package plain
#   tests/run.sh area AREA...   the unit and process tests of a folder in src/ or tests/, such as oauth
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
times=()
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
    check bash "$file"
  done
}

shellcheck_all() {
  find . \( -name target -o -name node_modules -o -name .git -o -name .venv \) -prune -o \
    -type f \( -name '*.sh' -o -name 'post*' ! -name '*.*' -o -name prerm -o -path ./.ci/run \) -print0 |
    xargs -0 shellcheck --external-sources --source-path=SCRIPTDIR
}

lint_other_languages() {
  local file failed=()
  check shellcheck_all
  for file in tests/*/package.json; do
    check npm --prefix "${file%/*}" run --if-present lint
  done
  for file in tests/*/lint.sh; do
    check bash "$file"
  done
  ((${#failed[@]} == 0)) || { echo "${failed[*]}"; false; }
}

# Clippy keeps only one core busy on Kith itself, so the other linters run beside it.
stage_lint() {
  local log others
  log=$(mktemp)
  lint_other_languages >"$log" 2>&1 &
  others=$!
  check cargo fmt --check
  check cargo clippy --locked --all-targets --features kerberos -- -D warnings
  check cargo clippy --locked --all-targets -- -D warnings
  wait "$others" || failed+=("the linters of other languages: $(tail -n 1 "$log")")
  cat "$log"
  rm "$log"
}

stage_build() {
  check cargo test --locked --features kerberos --no-run
}

# The ignored tests are those that need more than Rust. The demo is one of them.
stage_test() {
  check cargo test --locked --features kerberos --no-fail-fast -- --include-ignored "${filters[@]}"
}

stage_package() {
  check tests/node/packaging.sh
}

# The build for someone who has only Rust and a C compiler starts, serves, and refuses [gssapi].
stage_plain() {
  check cargo test --locked --test kith -- node::start
}

usage() {
  sed -n 's/^#   \(tests\/run.sh\)/\1/p' tests/run.sh >&2
  exit 2
}

# A test's name begins with its folder. Some folders of src/ and tests/ belong together under two names.
add_area() {
  case $1 in
    node | server | config | store) filters+=(node:: server:: config:: store::) ;;
    freeipa | directory | kerberos) filters+=(freeipa:: directory:: kerberos:: users::) ;;
    login | account | pages) filters+=(login:: account:: pages::) ;;
    admin | ctl) filters+=(admin:: ctl::) ;;
    cluster | crdt | state | simulator) filters+=(cluster:: crdt:: state:: simulator::) ;;
    crypto | interop) filters+=(crypto::) ;;
    *)
      if ! grep -rqsE '#\[(tokio::)?test' "src/$1" "tests/$1" --include='*.rs'; then
        echo "There are no tests in src/$1 or tests/$1." >&2
        usage
      fi
      filters+=("$1::")
      ;;
  esac
}

filters=()
if [[ ${1:-} == area ]]; then
  (($# > 1)) || usage
  for area in "${@:2}"; do add_area "$area"; done
  set -- build test
fi
(($#)) || set -- install lint build test package plain
for stage; do
  [[ $(type -t "stage_$stage") == function ]] || usage
done

# Debian keeps servers in sbin, which only root has on the path.
export PATH=$node_home/node_modules/.bin:$PATH:/usr/sbin:/sbin
# Most tests wait for a process or a timer, so one for each core would leave the cores idle.
cores=$(nproc)
export RUST_TEST_THREADS=${RUST_TEST_THREADS:-$((cores < 6 ? cores * 3 : 16))}

for stage; do
  began=$SECONDS
  "stage_$stage"
  times+=("$stage" $((SECONDS - began)))
done

step "Time for each stage"
printf '   %-8s %5d s\n' "${times[@]}"
if ((${#failed[@]})); then
  step "Failed:"
  printf '   %s\n' "${failed[@]}"
  exit 1
fi
step "All passed in $SECONDS s"
