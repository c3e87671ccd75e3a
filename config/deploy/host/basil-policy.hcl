# All that Basil's token needs in OpenBao. Repeat the first four blocks for each further issuer key.

# To publish the public keys.
path "transit/keys/signer" {
  capabilities = ["read"]
}

# To mint a token.
path "transit/sign/signer" {
  capabilities = ["update"]
}

# For `basil rotate`, which makes a version and then retires the oldest.
path "transit/keys/signer/rotate" {
  capabilities = ["update"]
}

# Other parameters here could make the private key exportable.
path "transit/keys/signer/config" {
  capabilities       = ["update"]
  allowed_parameters = { "min_decryption_version" = [] }
}

# For basil-token.service.
path "auth/token/renew-self" {
  capabilities = ["update"]
}
