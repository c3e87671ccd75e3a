# One bridge on each node that runs Basil. Every node's Basil must use the same key store.
# Set the image, the issuer, the trust domain and Basil's socket group. Then label the nodes that
# run Basil, and create the Secret:
#   kubectl label node NODE basil=enabled
#   kubectl create secret tls basil-jwks-bridge-tls --cert chain.pem --key key.pem
apiVersion: v1
kind: ConfigMap
metadata:
  name: basil-jwks-bridge
data:
  bridge.toml: |
    socket = "/run/basil/basil.sock"

    [jwks]
    enable = true
    # IPv6 and IPv4, or IPv4 alone on a node that has no IPv6.
    listen = "[::]:8210"
    issuer = "https://basil-jwks-bridge.default.svc"

    [jwks.tls]
    enable = true
    cert-file = "/etc/tls/tls.crt"
    key-file = "/etc/tls/tls.key"

    [bridge]
    trust-domains = ["example.org"]
    # The kubelet probes the pod's address, not its loopback.
    admin-listen = "[::]:8202"
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: basil-jwks-bridge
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
      securityContext:
        runAsNonRoot: true
        # Basil knows a caller by its ids on the node, so no user or group there may have these.
        runAsUser: 48201
        runAsGroup: 48201
        # The gid of Basil's socket-group on the nodes.
        supplementalGroups: [990]
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: bridge
          # Built from the Dockerfile; there is no published image.
          image: basil-jwks-bridge:0.2.0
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
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { memory: 512Mi }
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
          secret: { secretName: basil-jwks-bridge-tls }
        # The directory, since Basil makes a new socket at each start. The directory itself must
        # stay, which config/deploy/host/basil.service sees to with RuntimeDirectoryPreserve=yes.
        - name: basil
          hostPath: { path: /run/basil, type: Directory }
---
apiVersion: v1
kind: Service
metadata:
  name: basil-jwks-bridge
spec:
  ipFamilyPolicy: PreferDualStack
  selector: { app: basil-jwks-bridge }
  ports:
    - { name: https, port: 443, targetPort: https }
