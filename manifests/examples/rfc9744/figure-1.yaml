# Default FXC: one tunnel, and one route on each PE, for each multihomed segment. Apply segments.yaml first.
apiVersion: kube-vpws.io/v1alpha1
kind: FxcGroup
metadata: {name: figure1-ce1, namespace: demo}
spec:
  a:
    circuits:
      - {segment: ce1, vlan: 1, vlanByNode: {pe2: 3}, normalizedVlan: 1}
  z:
    circuits:
      - {segment: ce3, vlan: 1, normalizedVlan: 1}
---
apiVersion: kube-vpws.io/v1alpha1
kind: FxcGroup
metadata: {name: figure1-ce2, namespace: demo}
spec:
  a:
    circuits:
      - {segment: ce2, vlan: 1, vlanByNode: {pe2: 3}, normalizedVlan: 2}
      - {segment: ce2, vlan: 2, vlanByNode: {pe2: 4}, normalizedVlan: 3}
  z:
    circuits:
      - {segment: ce4, vlan: 2, normalizedVlan: 2}
      - {segment: ce5, vlan: 3, normalizedVlan: 3}
