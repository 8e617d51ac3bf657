# VLAN-signalled FXC: one tunnel on each PE, and a route for each circuit. Apply segments.yaml first, and not figure 1.
apiVersion: kube-vpws.io/v1alpha1
kind: FxcGroup
metadata: {name: figure2, namespace: demo}
spec:
  mode: VlanSignaled
  a:
    circuits:
      - {segment: ce1, vlan: 1, vlanByNode: {pe2: 3}, normalizedVlan: 1}
      - {segment: ce2, vlan: 1, vlanByNode: {pe2: 3}, normalizedVlan: 2}
      - {segment: ce2, vlan: 2, vlanByNode: {pe2: 4}, normalizedVlan: 3}
  z:
    circuits:
      - {segment: ce3, vlan: 1, normalizedVlan: 1}
      - {segment: ce4, vlan: 2, normalizedVlan: 2}
      - {segment: ce5, vlan: 3, normalizedVlan: 3}
