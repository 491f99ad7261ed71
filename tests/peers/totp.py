"""Reads an otpauth:// address as an authenticator app would. Prints its issuer, and its code at a time."""

import json
import sys

import pyotp

app = pyotp.parse_uri(sys.argv[1])
print(json.dumps({"issuer": app.issuer, "code": app.at(int(sys.argv[2]))}))
