# OpenBao for one host, as in docs/production.md.
api_addr     = "https://127.0.0.1:8200"
cluster_addr = "https://127.0.0.1:8201"

storage "raft" {
  path    = "/var/lib/openbao"
  node_id = "local"
}

# TLS even on loopback, since any local user can take the port while OpenBao is down.
listener "tcp" {
  address       = "127.0.0.1:8200"
  tls_cert_file = "/etc/openbao/cert.pem"
  tls_key_file  = "/etc/openbao/key.pem"
}

# OpenBao unseals itself with this file. Without this block, a person must unseal it at each start.
seal "static" {
  current_key_id = "1"
  current_key    = "file:///etc/openbao/unseal.key"
}
