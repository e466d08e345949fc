#!/usr/bin/env bash
# Installs Caddy and Traefik from conda-forge into the user's cache. Debian 12 has no Traefik, and
# an old Caddy.
set -euo pipefail

wanted=(caddy=2.11.2 traefik=3.7.1)
prefix=${XDG_CACHE_HOME:-$HOME/.cache}/kith/proxies
[[ $(cat "$prefix/installed" 2>/dev/null) == "${wanted[*]}" ]] && exit 0

if ! installer=$(command -v micromamba || command -v mamba || command -v conda); then
  echo "The forward-auth tests need Caddy and Traefik from conda-forge." >&2
  echo "Put micromamba, mamba or conda on the PATH, and run this again." >&2
  exit 1
fi

echo "Installing with ${installer##*/} into $prefix: ${wanted[*]}"
rm -rf "$prefix"
"$installer" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "${wanted[@]}"
echo "${wanted[*]}" >"$prefix/installed"
