# The Kubernetes API server, signing workloads in with JWT-SVIDs from Basil. docs/kubernetes.md has the steps.
#
# Give the bridge max-age-secs = 30. The API server does not fetch the keys again until 30 s before
# their max-age ends, so with the default it rejects new tokens for up to 270 s after a rotation.
# It keeps a dropped key until it meets an unknown kid: see docs/leaked-key.md if one has leaked.
apiVersion: apiserver.config.k8s.io/v1
kind: AuthenticationConfiguration
jwt:
  - issuer:
      # The bridge's jwks.issuer, which must also be the issuer key's spiffe_id label.
      # If the host does not trust the bridge's CA, add its PEM here as certificateAuthority.
      url: https://keys.example.org:30210
      audiences: [kubernetes]
    claimValidationRules:
      # This rule must stay, though it repeats the URL. The check of issuer.url also takes a claim
      # named "iſs" for iss, and the caller of basil mint-jwt can add that. A rule reads the exact name.
      - { claim: iss, requiredValue: "https://keys.example.org:30210" }
    claimMappings:
      # The user's name for RBAC, such as spiffe://example.org/web.
      username: { claim: sub, prefix: "" }
    userValidationRules:
      # A second guard, so that no token can ever name a user such as system:kube-controller-manager.
      - {
          expression: "user.username.startsWith('spiffe://example.org/')",
          message: outside the trust domain,
        }
