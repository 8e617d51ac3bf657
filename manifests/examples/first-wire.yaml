# Two customer ports, and two wires between them: one for untagged frames, and one that translates a VLAN.
apiVersion: v1
kind: Namespace
metadata:
  name: demo
---
apiVersion: kube-vpws.io/v1alpha1
kind: EthernetSegment
metadata:
  name: site1
spec:
  members:
    - {node: pe1, interface: demo0}
  allowedNamespaces: [demo]
---
apiVersion: kube-vpws.io/v1alpha1
kind: EthernetSegment
metadata:
  name: site2
spec:
  members:
    - {node: pe2, interface: demo0}
  allowedNamespaces: [demo]
---
apiVersion: kube-vpws.io/v1alpha1
kind: VpwsService
metadata:
  name: line
  namespace: demo
spec:
  a: {segment: site1, untagged: true}
  z: {segment: site2, untagged: true}
---
apiVersion: kube-vpws.io/v1alpha1
kind: VpwsService
metadata:
  name: voice
  namespace: demo
spec:
  a: {segment: site1, vlan: 100}
  z: {segment: site2, vlan: 200}
