#!/usr/bin/env bash
# Fuzzes each parser for FUZZ_SECONDS. A finding lands in target/fuzz; make it a test of its crate.
set -euo pipefail
cd "$(dirname "$0")"
work=$(realpath -m ../../target/fuzz)
export PATH=$work/bin:$PATH RUSTC_BOOTSTRAP=1
command -v cargo-fuzz >/dev/null || cargo install --locked --debug --root "$work" cargo-fuzz
mkdir -p "$work"/{bgp,bfd,cni}
echo '[{"name": "net1", "addresses": ["10.0.0.1/24"], "mac": "02:00:00:00:00:01", "mtu": 1500}]' >"$work/cni/annotation"
echo '{"cniVersion": "1.1.0", "name": "n", "ipam": {"type": "x"}, "cni.dev/valid-attachments": []}' >"$work/cni/network"
for target in bgp bfd cni; do
  # The parsers hold no unsafe code, so no sanitizer is needed.
  cargo fuzz run --fuzz-dir . --target-dir "$work/build" --sanitizer none "$target" "$work/$target" -- \
    -max_total_time="${FUZZ_SECONDS:-60}" -artifact_prefix="$work/" -verbosity=0 -print_final_stats=1
done
