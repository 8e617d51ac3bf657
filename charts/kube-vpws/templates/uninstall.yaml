{{- define "vpws.hook" -}}
{{ include "vpws.metadata" (list . "kube-vpws-uninstall") }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
# A stopped agent removes nothing. This hook has the agents clean their nodes before Helm deletes them.
apiVersion: v1
kind: ServiceAccount
{{ include "vpws.hook" . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "vpws.hook" . }}
rules:
  - apiGroups: [apps]
    resources: [daemonsets]
    resourceNames: [kube-vpws-agent]
    verbs: [get, list, watch, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
{{ include "vpws.hook" . }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: kube-vpws-uninstall}
subjects:
  - {kind: ServiceAccount, name: kube-vpws-uninstall, namespace: {{ .Release.Namespace }}}
---
apiVersion: batch/v1
kind: Job
{{ include "vpws.hook" . }}
    helm.sh/hook-weight: "1"
spec:
  backoffLimit: 2
  template:
    spec:
      serviceAccountName: kube-vpws-uninstall
      restartPolicy: Never
      {{- include "vpws.scheduling" (list . .Values.controller) | nindent 6 }}
      containers:
        - name: uninstall
          {{- include "vpws.image" . | nindent 10 }}
          command: [vpws-controller, --namespace={{ .Release.Namespace }}, --uninstall=kube-vpws-agent]
          {{- include "vpws.unprivileged" . | nindent 10 }}
