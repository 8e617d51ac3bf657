apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: wirequeries.kube-vpws.io
spec:
  group: kube-vpws.io
  names:
    kind: WireQuery
    plural: wirequeries
    singular: wirequery
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.question
      name: Question
      priority: 0
      type: string
    - jsonPath: .spec.subject
      name: Subject
      priority: 0
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          A short-lived question that kubectl vpws asks the agents. The controller
          deletes it after a minute.
        properties:
          spec:
            description: The question.
            properties:
              question:
                description: >-
                  Inspect or Ping a wire of this namespace. Peers, Routes and Segments ask about
                  a node, and are answered only in the namespace where kube-vpws is installed.
                enum:
                - Inspect
                - Ping
                - Peers
                - Routes
                - Segments
                type: string
              subject:
                description: The wire, as VpwsService/name or FxcGroup/name; or the node's name.
                maxLength: 265
                type: string
            required:
            - question
            - subject
            type: object
            x-kubernetes-validations:
            - message: a query is immutable; create another
              rule: self == oldSelf
          status:
            description: The answers, once every node has given one or time has run out.
            properties:
              answers:
                default: []
                description: One for each node and end.
                items:
                  properties:
                    answer:
                      description: Unset if its agent did not answer.
                      properties:
                        history:
                          description: The last changes, and their causes.
                          items:
                            type: string
                          type: array
                        probes:
                          description: "For Ping: one for each path."
                          items:
                            properties:
                              address:
                                description: The far PE.
                                type: string
                              answered:
                                description: Small probes answered.
                                format: int64
                                maximum: 4294967295
                                minimum: 0
                                type: integer
                              largestFrame:
                                description: The largest frame that crossed, without its checksum.
                                format: int64
                                maximum: 4294967295
                                minimum: 0
                                type: integer
                              roundTripMicroseconds:
                                description: The median round trip.
                                format: int64
                                maximum: 4294967295
                                minimum: 0
                                type: integer
                              sent:
                                description: Small probes sent.
                                format: int64
                                maximum: 4294967295
                                minimum: 0
                                type: integer
                            required:
                            - address
                            - answered
                            - sent
                            type: object
                          type: array
                        table:
                          description: "For Peers, Routes and Segments: a table, with its heading first."
                          items:
                            items:
                              type: string
                            type: array
                          type: array
                        wire:
                          description: For Inspect.
                          properties:
                            address:
                              description: The node's PE address.
                              type: string
                            bytesIn:
                              description: Bytes taken from the customer.
                              format: int64
                              type: integer
                            bytesOut:
                              description: Bytes given to the customer.
                              format: int64
                              type: integer
                            controlWord:
                              description: Whether it asks for a control word.
                              type: boolean
                            drops:
                              additionalProperties:
                                format: int64
                                type: integer
                              description: The wire's dropped frames, by reason.
                              type: object
                            flowLabel:
                              description: Whether it uses a flow label.
                              type: boolean
                            framesIn:
                              description: Frames taken from the customer.
                              format: int64
                              type: integer
                            framesOut:
                              description: Frames given to the customer.
                              format: int64
                              type: integer
                            programmed:
                              description: Whether the kernel holds the wire's forwarding entry.
                              type: boolean
                            routing:
                              description: The route distinguisher and route targets.
                              type: string
                            sessionsDown:
                              description: BGP sessions that could bring the far end's route and are down, with the cause.
                              items:
                                type: string
                              type: array
                            signaledMtu:
                              description: The MTU that the node signals.
                              format: int32
                              maximum: 65535
                              minimum: 0
                              type: integer
                            unmatched:
                              description: Frames that arrived on the wire's ports and matched no wire.
                              format: int64
                              type: integer
                          required:
                          - address
                          - bytesIn
                          - bytesOut
                          - controlWord
                          - drops
                          - flowLabel
                          - framesIn
                          - framesOut
                          - programmed
                          - routing
                          - sessionsDown
                          - signaledMtu
                          - unmatched
                          type: object
                      type: object
                    end:
                      description: "The end that it was asked about: a or z."
                      type: string
                    node:
                      description: The node that was asked.
                      type: string
                  required:
                  - node
                  type: object
                type: array
              refused:
                description: Why there is no answer.
                type: string
            type: object
        required:
        - spec
        title: WireQuery
        type: object
    served: true
    storage: true
    subresources:
      status: {}
