#!/usr/bin/env bash
# Plugs two customer hosts into the lab, applies the examples, and sends ping and TCP over the wire.
set -euo pipefail
# shellcheck source=tests/lab/common.sh
source "$(dirname "$0")/common.sh"
# shellcheck source=/dev/null
source "$LAB/env"
cd "$ROOT"

show() {
  printf '\n$ %s\n' "$*"
  "$@"
}

for i in 1 2; do
  [[ ! -e /run/netns/vpws-site$i ]] || continue
  ip netns add "vpws-site$i"
  ip -n "vpws-site$i" link add eth0 up type veth peer name demo0 netns "vpws-pe$i"
  ip -n "vpws-site$i" addr add "192.168.7.$i/24" dev eth0
done

show kubectl apply -f manifests/examples
kubectl -n demo wait --for=condition=Ready --timeout=60s vpws --all >/dev/null
show kubectl get vpws -n demo
show nsenter --net=/run/netns/vpws-site1 ping -c 3 -i 0.2 192.168.7.2
in_ns site2 timeout 30 iperf3 --server --one-off >/dev/null &
wait_for sh -c 'nsenter --net=/run/netns/vpws-site2 ss -Hltn sport 5201 | grep -q .'
show nsenter --net=/run/netns/vpws-site1 iperf3 --client 192.168.7.2 --time 2
wait
show kubectl vpws show line -n demo
printf '\nThe lab stays up. Use it with ". target/lab/env", and remove it with "make lab-down".\n'
