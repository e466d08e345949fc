#!/usr/bin/env bash
# Puts the openssl command into the user's cache, once. Distributions ship versions older than
# 3.6, which is the first that speaks KEMRecipientInfo.
set -euo pipefail

crate_version=400.1.0
cache=${XDG_CACHE_HOME:-$HOME/.cache}/kith
[[ -x $cache/openssl ]] && exit 0
mkdir -p "$cache"

if command -v micromamba >/dev/null; then
  echo "Installing with micromamba into $cache/openssl-conda: openssl 4"
  if micromamba create --quiet --yes --prefix "$cache/openssl-conda" --override-channels --channel conda-forge openssl=4; then
    ln -sf openssl-conda/bin/openssl "$cache/openssl"
    exit 0
  fi
fi

echo "Building OpenSSL from the openssl-src crate into $cache (once; a few minutes)"
build=$(mktemp -d "$cache/build.XXXXXX")
trap 'rm -rf "$build"' EXIT
cd "$build"

cat >Cargo.toml <<TOML
[package]
name = "fetch"
edition = "2024"

[lib]
path = "/dev/null"

[dependencies]
openssl-src = "=$crate_version"

[workspace]
TOML
cargo vendor --quiet --respect-source-config >/dev/null
cd vendor/openssl-src/openssl

unused=(
  argon2 aria asm async bf blake2 camellia cast chacha cmac cmp comp ct des dgram docs dsa dso dtls ec2m
  idea legacy md4 mdc2 module ocb ocsp poly1305 quic rc2 rc4 rmd160 scrypt seed shared siphash siv
  slh-dsa sm2 sm3 sm4 srp srtp tests ts whirlpool makedepend
)
if ! { perl Configure "${unused[@]/#/no-}" -O0 && make build_generated &&
  make -j"${JOBS:-$(nproc)}" apps/openssl; } >"$build/log" 2>&1; then
  tail -n 30 "$build/log" >&2
  exit 1
fi
mv apps/openssl "$cache/openssl"
