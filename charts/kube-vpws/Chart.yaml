apiVersion: v2
name: kube-vpws
description: Makes Kubernetes nodes EVPN provider edges, with private Ethernet wires between ports, VLANs, pods and routers
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
keywords: [evpn, vpws, mpls, bgp, ebpf]
