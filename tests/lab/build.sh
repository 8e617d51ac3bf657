#!/usr/bin/env bash
# Builds the product into target/bin. The binaries are static: the image holds nothing else, and the CNI plugin runs on
# whatever libc its host has. PROFILE=dev builds faster, for work on the lab alone.
# usage: build.sh, or to build and run an example in the same way: build.sh example NAME ARGUMENTS...
set -euo pipefail
cd "$(dirname "$0")/../.."
target=${CARGO_TARGET_DIR:-target}
packages=(-p vpws-controller -p vpws-agent -p vpws-cni -p kubectl-vpws)

if [[ ${PROFILE:-release} == dev ]]; then
  options=(--locked)
  built=$target/debug
else
  host=$(rustc --print host-tuple)
  options=(--locked --release --target "$host")
  built=$target/$host/release
  export RUSTFLAGS="-C target-feature=+crt-static"
fi

if [[ ${1:-} == example ]]; then
  cargo build --quiet "${options[@]}" "${packages[@]}" --example "$2"
  exec "$built/examples/$2" "${@:3}"
fi

cargo build "${options[@]}" "${packages[@]}"
mkdir -p target/bin
for binary in vpws-controller vpws-agent vpws-cni kubectl-vpws; do
  cmp -s "$built/$binary" "target/bin/$binary" || install "$built/$binary" target/bin/
done
