# One bridge on each node that runs Basil. docs/kubernetes.md has the steps.
apiVersion: v1
kind: Namespace
metadata:
  name: basil-jwks-bridge
  # Basil's socket needs a hostPath, which the Pod Security levels baseline and restricted forbid.
  # Whoever may create a pod here can take any of Basil's identities, so put nothing else here.
  labels:
    pod-security.kubernetes.io/enforce: privileged
    pod-security.kubernetes.io/warn: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: basil-jwks-bridge
  namespace: basil-jwks-bridge
data:
  bridge.toml: |
    socket = "/run/basil/basil.sock"

    [jwks]
    enable = true
    # IPv6 and IPv4, or IPv4 alone on a node that has no IPv6.
    listen = "[::]:8210"
    # The same as in authentication.yaml, and in the issuer key's spiffe_id label.
    issuer = "https://keys.example.org:30210"

    [jwks.tls]
    enable = true
    cert-file = "/etc/tls/tls.crt"
    key-file = "/etc/tls/tls.key"

    [bridge]
    trust-domains = ["example.org"]
    # With more, the API server rejects new tokens for a while after a rotation.
    max-age-secs = 30
    # The kubelet probes the pod's address, not its loopback.
    admin-listen = "[::]:8202"
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: basil-jwks-bridge
  namespace: basil-jwks-bridge
spec:
  selector:
    matchLabels: { app: basil-jwks-bridge }
  updateStrategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    metadata:
      labels: { app: basil-jwks-bridge }
    spec:
      automountServiceAccountToken: false
      nodeSelector: { basil: enabled }
      tolerations:
        - { key: node-role.kubernetes.io/control-plane, operator: Exists, effect: NoSchedule }
      securityContext:
        runAsNonRoot: true
        # Basil knows a caller by its ids on the node, so no user or group there may have these.
        runAsUser: 48201
        runAsGroup: 48201
        # The group of the TLS key.
        fsGroup: 48201
        # The gid of Basil's socket-group on the nodes.
        supplementalGroups: [990]
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: bridge
          # Replace it with your own build. With no registry in it, a name is pulled from a public one.
          image: image.invalid/basil-jwks-bridge
          args: [serve, --config, /etc/basil-jwks-bridge/bridge.toml]
          ports:
            - { name: https, containerPort: 8210 }
            - { name: admin, containerPort: 8202 }
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 3
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 5
            # More than bridge.timeout-ms.
            timeoutSeconds: 3
          lifecycle:
            # Time for the Service to stop sending requests here.
            preStop:
              sleep: { seconds: 5 }
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            # Room for the worst flood in docs/performance.md.
            limits: { memory: 768Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/basil-jwks-bridge, readOnly: true }
            - { name: tls, mountPath: /etc/tls, readOnly: true }
            - { name: basil, mountPath: /run/basil, readOnly: true }
      volumes:
        - name: config
          configMap: { name: basil-jwks-bridge }
        - name: tls
          # 288 is the mode 0440.
          secret: { secretName: basil-jwks-bridge-tls, defaultMode: 288 }
        # The directory, since Basil makes a new socket at each start. The directory itself must
        # stay, which config/deploy/host/basil.service sees to with RuntimeDirectoryPreserve=yes.
        - name: basil
          hostPath: { path: /run/basil, type: Directory }
---
apiVersion: v1
kind: Service
metadata:
  name: basil-jwks-bridge
  namespace: basil-jwks-bridge
spec:
  # The API server usually has no cluster DNS, so it comes through a port of the nodes.
  type: NodePort
  ipFamilyPolicy: PreferDualStack
  selector: { app: basil-jwks-bridge }
  ports:
    - { name: https, port: 443, targetPort: https, nodePort: 30210 }
