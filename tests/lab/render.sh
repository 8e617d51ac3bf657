#!/usr/bin/env bash
# Prints manifests/install.yaml: the chart with its default values, for clusters without Helm.
set -euo pipefail
cd "$(dirname "$0")/../.."
helm=$(tests/lab/tools.sh helm)/helm
cat <<YAML
# Rendered from charts/kube-vpws by \`make generate\`. Apply it with \`kubectl apply --server-side\`.
apiVersion: v1
kind: Namespace
metadata:
  name: kube-vpws
  labels:
    pod-security.kubernetes.io/enforce: privileged
YAML
"$helm" template kube-vpws charts/kube-vpws --namespace kube-vpws --no-hooks
