apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: wireslices.kube-vpws.io
spec:
  group: kube-vpws.io
  names:
    categories:
    - evpn
    kind: WireSlice
    plural: wireslices
    singular: wireslice
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.node
      name: Node
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          A bounded share of one node's wires. The controller writes the spec, and the
          node's agent the status.
        properties:
          spec:
            description: The node, and some of its wires.
            properties:
              node:
                description: The node that carries these wires.
                type: string
              wires:
                description: The wires.
                items:
                  properties:
                    accepted:
                      description: >-
                        The owner's accepted spec and allocations, as JSON; empty beyond an end's
                        fourth node. The controller resumes from it; agents ignore it.
                      type: string
                    owner:
                      description: The VpwsService or FxcGroup, as kind/namespace/name.
                      type: string
                    revision:
                      description: Changes whenever `wire` does, so that a report can say what it describes.
                      format: int64
                      maximum: 4294967295
                      minimum: 0
                      type: integer
                    wire:
                      description: What the node is to do.
                      properties:
                        bandwidth:
                          description: Police what enters the wire here.
                          pattern: ^[1-9][0-9]{0,5}[kMG]$
                          type: string
                        circuits:
                          description: The attachment circuits on this node.
                          items:
                            description: An attachment circuit, or a run of them.
                            properties:
                              arrivingTags:
                                description: "VPWS: how many tags of an arriving frame give way to this circuit's own."
                                format: int32
                                maximum: 255
                                minimum: 0
                                type: integer
                              count:
                                description: "How many circuits with consecutive VLANs this stands for. Unset: one."
                                format: int32
                                maximum: 65535
                                minimum: 0
                                type: integer
                              disabled:
                                description: Treated as failed on this node.
                                type: boolean
                              innerVlan:
                                description: "With `vlan`: only frames whose second tag is a C-tag with this VLAN ID."
                                format: int64
                                maximum: 4094
                                minimum: 1
                                type: integer
                              normalizedInnerVlan:
                                description: "FXC with double normalization: the inner tag in the core."
                                format: int64
                                maximum: 4094
                                minimum: 1
                                type: integer
                              normalizedVlan:
                                description: "FXC: the outer tag in the core."
                                format: int64
                                maximum: 4094
                                minimum: 1
                                type: integer
                              port:
                                description: A segment's name, or a pod interface.
                                type: string
                              strip:
                                description: "VPWS: the matched tags do not cross the core."
                                type: boolean
                              tpid:
                                description: "The outer tag's EtherType: Dot1Q (0x8100, the default) or Dot1Ad (0x88a8)."
                                enum:
                                - Dot1Q
                                - Dot1Ad
                                type: string
                              untagged:
                                description: Untagged and priority-tagged frames.
                                type: boolean
                              vlan:
                                description: Frames whose outer tag has this VLAN ID.
                                format: int64
                                maximum: 4094
                                minimum: 1
                                type: integer
                              vlans:
                                description: "A bundle, such as \"10-20,30\": frames whose outer tag is any of these. Their tags never change."
                                maxLength: 256
                                pattern: ^ *[0-9]{1,10} *(- *[0-9]{1,10} *)?(, *[0-9]{1,10} *(- *[0-9]{1,10} *)?)*$
                                type: string
                            required:
                            - port
                            type: object
                          type: array
                        classes:
                          description: How priority bits mark the core's headers.
                          properties:
                            dscp:
                              default:
                              - 0
                              - 0
                              - 0
                              - 0
                              - 0
                              - 0
                              - 0
                              - 0
                              description: The outer DSCP for each priority from 0 to 7.
                              items:
                                format: int32
                                maximum: 63
                                minimum: 0
                                type: integer
                              maxItems: 8
                              minItems: 8
                              type: array
                            trafficClass:
                              default:
                              - 0
                              - 0
                              - 0
                              - 0
                              - 0
                              - 0
                              - 0
                              - 0
                              description: >-
                                The MPLS traffic class for each priority from 0 to 7. Untagged frames have
                                priority 0.
                              items:
                                format: int32
                                maximum: 7
                                minimum: 0
                                type: integer
                              maxItems: 8
                              minItems: 8
                              type: array
                          type: object
                        controlWord:
                          description: Ask the far end for a control word.
                          type: boolean
                        electionInput:
                          description: The value that the election hashes, in place of the local service ID.
                          format: int64
                          maximum: 4294967295
                          minimum: 0
                          type: integer
                        encapsulation:
                          description: How frames cross the core.
                          enum:
                          - Mpls
                          - MplsOverUdp
                          - Vxlan
                          type: string
                        entropyLabel:
                          description: Push an entropy label towards far ends that ask for no control word.
                          type: boolean
                        exportTargets:
                          description: This end's routes carry all of these.
                          items:
                            maxLength: 21
                            type: string
                          type: array
                        flowLabel:
                          description: Whether frames carry a flow label, and whether that is signalled.
                          enum:
                          - "Off"
                          - Signaled
                          - Static
                          type: string
                        id:
                          description: The UID of the VpwsService or FxcGroup, then /a or /z.
                          type: string
                        ignoreMtuMismatch:
                          description: Use a far end whatever MTU it signals.
                          type: boolean
                        importTargets:
                          description: The far end's routes carry one of these.
                          items:
                            maxLength: 21
                            type: string
                          type: array
                        linkLossForwarding:
                          description: Hold the port down while the far end is down.
                          type: boolean
                        mtu:
                          description: "The MTU that the far end must signal. Unset: the port's."
                          format: int32
                          maximum: 65535
                          minimum: 0
                          type: integer
                        normalization:
                          description: Set for an FXC tunnel.
                          enum:
                          - Single
                          - Double
                          type: string
                        routeDistinguisher:
                          description: The route distinguisher of this end's routes.
                          maxLength: 21
                          type: string
                        serviceIds:
                          description: Unset when each normalized VID is signalled by itself.
                          properties:
                            local:
                              description: The Ethernet Tag of this end's route.
                              format: int64
                              maximum: 4294967294
                              minimum: 1
                              type: integer
                            remote:
                              description: The Ethernet Tag of the far end's route.
                              format: int64
                              maximum: 4294967294
                              minimum: 1
                              type: integer
                          required:
                          - local
                          - remote
                          type: object
                        signaledMtu:
                          description: The MTU in this end's routes.
                          format: int32
                          maximum: 65535
                          minimum: 0
                          type: integer
                        vccv:
                          description: Run BFD inside the tunnel.
                          properties:
                            intervalMilliseconds:
                              default: 150
                              description: Time between packets.
                              format: int32
                              maximum: 60000
                              minimum: 10
                              type: integer
                            multiplier:
                              default: 3
                              description: How many packets in a row must be missed.
                              format: int32
                              maximum: 255
                              minimum: 2
                              type: integer
                          type: object
                      required:
                      - circuits
                      - encapsulation
                      - exportTargets
                      - id
                      - importTargets
                      - routeDistinguisher
                      type: object
                  required:
                  - accepted
                  - owner
                  - revision
                  - wire
                  type: object
                type: array
            required:
            - node
            - wires
            type: object
          status:
            description: What the node's agent says of each wire.
            properties:
              wires:
                description: One report for each wire.
                items:
                  description: What a node says of one of its wires.
                  properties:
                    alarms:
                      description: What is wrong but does not stop traffic.
                      items:
                        properties:
                          message:
                            description: The cause, with the local and the remote value.
                            type: string
                          reason:
                            description: The kind of cause.
                            type: string
                        required:
                        - message
                        - reason
                        type: object
                      type: array
                    faults:
                      description: The first few causes that keep circuits down.
                      items:
                        properties:
                          message:
                            description: The cause, with the local and the remote value.
                            type: string
                          reason:
                            description: The kind of cause.
                            type: string
                        required:
                        - message
                        - reason
                        type: object
                      type: array
                    id:
                      description: The wire's ID.
                      type: string
                    label:
                      description: The label or VNI that this node receives on.
                      format: int64
                      maximum: 16777215
                      minimum: 0
                      type: integer
                    ports:
                      description: How many circuits carry traffic, by port.
                      items:
                        properties:
                          port:
                            description: A segment's name, or a pod interface.
                            type: string
                          primary:
                            description: Circuits for which this node is Primary.
                            format: int64
                            maximum: 4294967295
                            minimum: 0
                            type: integer
                          up:
                            description: >-
                              Circuits that this node, or the primary router, forwards and that have a path
                              to the far end.
                            format: int64
                            maximum: 4294967295
                            minimum: 0
                            type: integer
                        required:
                        - port
                        - primary
                        - up
                        type: object
                      type: array
                    primaryRouter:
                      description: The router outside the cluster that shares the segment and is primary.
                      type: string
                    remotes:
                      description: The far end's PEs.
                      items:
                        description: One PE of the far end.
                        properties:
                          address:
                            description: The route's next hop.
                            type: string
                          controlWord:
                            description: Whether it asks for a control word.
                            type: boolean
                          esi:
                            description: Its segment; unset when single-homed.
                            maxLength: 29
                            type: string
                          flowLabel:
                            description: Whether it signals a flow label.
                            type: boolean
                          label:
                            description: The label or VNI that it receives on.
                            format: int64
                            maximum: 16777215
                            minimum: 0
                            type: integer
                          mtu:
                            description: The MTU that it signals.
                            format: int32
                            maximum: 65535
                            minimum: 0
                            type: integer
                          role:
                            description: The role that it signals.
                            enum:
                            - Primary
                            - Active
                            - Backup
                            - Standby
                            type: string
                        required:
                        - address
                        - label
                        - role
                        type: object
                      type: array
                    revision:
                      description: The revision that the report describes.
                      format: int64
                      maximum: 4294967295
                      minimum: 0
                      type: integer
                    role:
                      description: This node's role; for a VLAN-signalled tunnel, the best over its circuits.
                      enum:
                      - Primary
                      - Active
                      - Backup
                      - Standby
                      type: string
                  required:
                  - id
                  - revision
                  - role
                  type: object
                type: array
            required:
            - wires
            type: object
        required:
        - spec
        title: WireSlice
        type: object
    selectableFields:
    - jsonPath: .spec.node
    served: true
    storage: true
    subresources:
      status: {}
