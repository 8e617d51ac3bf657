#!/usr/bin/env bash
# Builds the product into target/bin. The binaries are static: the image holds nothing else, and the CNI plugin runs on
# whatever libc its host has. PROFILE=dev builds faster, for work on the lab alone.
set -euo pipefail
cd "$(dirname "$0")/../.."
target=${CARGO_TARGET_DIR:-target}
packages=(-p vpws-controller -p vpws-agent -p vpws-cni -p kubectl-vpws)

if [[ ${PROFILE:-release} == dev ]]; then
  cargo build --locked "${packages[@]}"
  built=$target/debug
else
  host=$(rustc --print host-tuple)
  RUSTFLAGS="-C target-feature=+crt-static" cargo build --locked --release --target "$host" "${packages[@]}"
  built=$target/$host/release
fi

mkdir -p target/bin
for binary in vpws-controller vpws-agent vpws-cni kubectl-vpws; do
  cmp -s "$built/$binary" "target/bin/$binary" || install "$built/$binary" target/bin/
done
