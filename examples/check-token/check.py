"""python check.py <Countersign's address> <access token>"""

import json
import sys

import jwt

issuer, token = sys.argv[1:]
# Make this once: it caches the keys, and fetches them again when it meets a new one.
keys = jwt.PyJWKClient(f"{issuer}/.well-known/jwks.json")

key = keys.get_signing_key_from_jwt(token)
claims = jwt.decode(
    token, key, issuer=issuer, audience="authenticated", algorithms=["ES256", "RS256"], leeway=5
)
print(json.dumps(claims["sub"]))
