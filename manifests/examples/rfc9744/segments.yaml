# The sites of both figures of RFC 9744. CE1 and CE2 are each on PE1 and PE2; CE3, CE4 and CE5 are on PE3.
apiVersion: v1
kind: Namespace
metadata: {name: demo}
---
apiVersion: kube-vpws.io/v1alpha1
kind: EthernetSegment
metadata: {name: ce1}
spec:
  members: [{node: pe1, interface: p1}, {node: pe2, interface: p3}]
  redundancy: AllActive
  allowedNamespaces: [demo]
---
apiVersion: kube-vpws.io/v1alpha1
kind: EthernetSegment
metadata: {name: ce2}
spec:
  members: [{node: pe1, interface: p2}, {node: pe2, interface: p4}]
  redundancy: AllActive
  allowedNamespaces: [demo]
---
apiVersion: kube-vpws.io/v1alpha1
kind: EthernetSegment
metadata: {name: ce3}
spec:
  members: [{node: pe3, interface: ce3}]
  allowedNamespaces: [demo]
---
apiVersion: kube-vpws.io/v1alpha1
kind: EthernetSegment
metadata: {name: ce4}
spec:
  members: [{node: pe3, interface: ce4}]
  allowedNamespaces: [demo]
---
apiVersion: kube-vpws.io/v1alpha1
kind: EthernetSegment
metadata: {name: ce5}
spec:
  members: [{node: pe3, interface: ce5}]
  allowedNamespaces: [demo]
