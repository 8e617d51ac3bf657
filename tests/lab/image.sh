#!/usr/bin/env bash
# Builds OCI archives with no daemon and no registry.
# usage: image.sh product ARCHIVE [TAG [BPF_OBJECT]]   the image that the Containerfile describes, from target/bin
#        image.sh lab DIRECTORY                        the lab's busybox and pause images
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -m 755 "$work/files"

pack() { # archive, tag, arguments of `umoci config`...
  rm -rf "$work/layout"
  umoci init --layout "$work/layout"
  umoci new --image "$work/layout:$2"
  umoci insert --rootless --image "$work/layout:$2" "$work/files" /
  umoci config --image "$work/layout:$2" "${@:3}"
  umoci gc --layout "$work/layout"
  tar -C "$work/layout" -cf "$1" .
}

case $1 in
  product)
    install -D -t "$work/files/bin" "$root"/target/bin/vpws-{controller,agent,cni}
    settings=(--config.env PATH=/bin --config.user 65532:65532 --config.cmd vpws-controller)
    if [[ -n ${4:-} ]]; then
      install -m 644 "$4" "$work/files/vpws.o"
      settings+=(--config.env VPWS_BPF_OBJECT=/vpws.o)
    fi
    pack "$2" "${3:-$(sed -n 's/^appVersion: //p' "$root/charts/kube-vpws/Chart.yaml")}" "${settings[@]}"
    ;;
  lab)
    install -D -t "$work/files/bin" /bin/busybox
    mkdir -m 1777 "$work/files/tmp"
    for applet in $(/bin/busybox --list); do [[ $applet == busybox ]] || ln -s busybox "$work/files/bin/$applet"; done
    pack "$2/busybox.tar" lab --config.env PATH=/bin --config.cmd sh
    pack "$2/pause.tar" lab --config.entrypoint /bin/sleep --config.entrypoint 2147483647
    ;;
esac
