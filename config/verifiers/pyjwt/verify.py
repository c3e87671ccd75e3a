"""Verifies Basil's JWT-SVIDs with PyJWT.

Usage: verify.py JWKS_URL SPIFFE_ISSUER AUDIENCE, with one token a line on standard input.
"""

import sys

import jwt


def main(jwks_url: str, spiffe_issuer: str, audience: str) -> None:
    # Leave cache_keys off: that cache never expires, so a dropped key would stay good.
    # An unknown kid causes a refetch, but not within the cooldown (by default 30 s).
    keys = jwt.PyJWKClient(jwks_url, lifespan=5, cooldown_duration=1, timeout=5)
    for line in sys.stdin:
        token = line.strip()
        try:
            claims = jwt.decode(
                token,
                keys.get_signing_key_from_jwt(token),
                algorithms=["RS256", "ES256", "ES384"],
                issuer=spiffe_issuer,
                audience=audience,
                leeway=60,  # seconds by which Basil's clock may differ from ours
                options={"require": ["exp", "sub"]},
            )
            print("accepted", claims["sub"], flush=True)
        except jwt.PyJWTError as error:
            print("rejected", repr(error), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
