"""A passkey in software, and an identity provider, for the examples that need one."""

import base64
import hashlib
import json
import os
import time

import cbor2
import jwt
from cryptography.hazmat.primitives.asymmetric import ed25519, rsa

PROVIDERS_KEY = rsa.generate_private_key(65537, 2048)


def encode(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def new_passkey(ceremony, origin):
    options, identifier = ceremony["publicKey"], os.urandom(16)
    key = {1: 1, 3: -8, -1: 6, -2: ed25519.Ed25519PrivateKey.generate().public_key().public_bytes_raw()}
    head = hashlib.sha256(options["rp"]["id"].encode()).digest() + b"\x45" + bytes(20)
    made = {"fmt": "none", "attStmt": {}, "authData": head + b"\x00\x10" + identifier + cbor2.dumps(key)}
    client = json.dumps({"type": "webauthn.create", "challenge": options["challenge"], "origin": origin})
    response = {"clientDataJSON": encode(client.encode()), "attestationObject": encode(cbor2.dumps(made))}
    return {"ticket": ceremony["ticket"], "credential": {"id": encode(identifier), "response": response}}


def providers_keys(*_request):
    key = jwt.algorithms.RSAAlgorithm.to_jwk(PROVIDERS_KEY.public_key(), as_dict=True) | {"kid": "one"}
    return 200, {"Content-Type": "application/json"}, json.dumps({"keys": [key]}).encode()


def new_identity():
    claims = {"iss": "accounts.google.com", "aud": "app", "exp": int(time.time()) + 600, "nonce": "n"}
    token = jwt.encode(claims | {"sub": os.urandom(8).hex()}, PROVIDERS_KEY, "RS256", {"kid": "one"})
    return {"provider": "google", "idToken": token, "nonce": "n"}
