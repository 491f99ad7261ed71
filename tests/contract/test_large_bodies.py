"""Oversize, deep and wide bodies, sent to the functions' binaries under a memory cap."""

import base64
import hmac
import json
import re
import sys
import unittest
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

from tests.contract.examples import OPENAPI, Examples
from tests.contract.ways_in import providers_keys
from tests.stack.local_stack import LocalStack
from tests.stack.loopback import serve

KIB, MIB = 1024, 1024 * 1024
# Half of what the smallest function has.
MEMORY_CAP = 128 * MIB
BODY_LIMIT, PROVIDER_BODY_LIMIT, META_BATCH_LIMIT = 16 * KIB, 256 * KIB, 3 * MIB
# With its event around it, this is about the most that Lambda delivers.
LARGEST = 6 * MIB - 4 * KIB
PROVIDER_SECRET = "dummy"
FORM = {"content-type": "application/x-www-form-urlencoded"}
WAYS_IN = """
allowed_origins = ["https://app.example.com"]
passkeys.rp_id = "example.com"
identity_providers.google = { client_ids = ["app"], jwks_url = "KEYS" }
"""


class CappedStack(LocalStack):
    origin = "https://app.example.com"
    cap = MEMORY_CAP

    def start(self, cleanups, name):
        secrets = self.recorder.secrets[self.stack.ref("ProviderSecret")]
        secrets |= {"WHATSAPP_APP_SECRET": PROVIDER_SECRET, "TWILIO_AUTH_TOKEN": PROVIDER_SECRET}
        return super().start(cleanups, name)

    def request(self, method, path, headers=None, body=b"", function=None):
        reply = super().request(method, path, headers, body, function)
        peak = peak_memory(self.functions[function or self.stack.route(method, path)])
        assert peak <= self.cap, f"the function's memory reached {peak // KIB} KiB"
        return reply


def peak_memory(function):
    """Resident memory, as Lambda counts it. A limit on address space would miss what an allocator has reserved."""
    status = Path(f"/proc/{function.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) * KIB


def oversize(limit):
    return {"one byte over": b"{}".ljust(limit + 1), "far over": b"[" * (limit + PROVIDER_BODY_LIMIT)}


def costly_json(limit):
    """Each fits in `limit`, so the parser sees it."""
    arrays, objects = (limit - 6) // 2, (limit - 1) // 6
    return {
        "unclosed arrays": b"[" * limit,
        "nested arrays": b'{"a":' + b"[" * arrays + b"]" * arrays + b"}",
        "nested objects": b'{"a":' * objects + b"0" + b"}" * objects,
        "many objects": b"[" + b",".join([b'{"":0}'] * (limit // 7 - 1)) + b"]",
    }


def costly_batches(limit):
    """Each is wide in one of the lists that Meta's receipts are read from."""
    statuses = b'{"entry":[{"changes":[{"value":{"statuses":[%s]}}]}]}'
    shapes = {
        "many entries": (b'{"entry":[%s]}', b'{"changes":[{}]}'),
        "many changes": (b'{"entry":[{"changes":[%s]}]}', b"{}"),
        "many statuses": (statuses, b"0"),
        "many errors": (statuses % b'{"id":"","status":"failed","errors":[%s]}', b"{}"),
    }
    return {
        name: shape % b",".join([item] * ((limit - len(shape)) // (len(item) + 1)))
        for name, (shape, item) in shapes.items()
    }


def costly_forms(limit):
    return {
        "many fields": [("a", "1")] * (limit // 4),
        "a nested name": [("a" + "[a]" * (limit // 3 - 1), "1")],
    }


def encoded(form):
    return "&".join(f"{name}={value}" for name, value in form).encode()


@unittest.skipUnless(sys.platform == "linux", "the cap needs Linux")
class LargeBodies(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.cleanups = cls.enterClassContext(ExitStack())
        keys = serve(cls.cleanups, providers_keys)
        cls.local = CappedStack(cls.cleanups, more_settings=WAYS_IN.replace("KEYS", keys))
        cls.keys = cls.local.dev.variables

    def twilio_headers(self):
        password = base64.b64encode(f"AC0:{self.keys['OTP_TWILIO_COMPAT_KEY']}".encode()).decode()
        return FORM | {"authorization": f"Basic {password}"}

    def expect(self, status, method, path, bodies, headers):
        """A function that dies gives no reply, which fails in `request`."""
        for name, body in bodies.items():
            with self.subTest(f"{method} {path}", body=name):
                got, _, reply = self.local.request(method, path, headers(body), body)
                self.assertEqual(got, status, reply[:200])
                self.assertLess(len(reply), KIB, "the reply quotes the body")

    def expect_ignored(self, status, path, bodies, headers, limit=PROVIDER_BODY_LIMIT):
        self.expect(413, "POST", path, oversize(limit), headers)
        self.local.recorder.calls.clear()
        self.expect(status, "POST", path, bodies, headers)
        self.assertEqual(self.local.recorder.calls["Hooks"], set())

    def test_each_json_route_refuses_them_and_then_serves_a_good_request(self):
        examples = Examples(self.local)
        routes = [
            (method.upper(), path, operation["operationId"])
            for path, methods in json.loads(OPENAPI.read_text())["paths"].items()
            for method, operation in methods.items()
            if "application/json" in operation.get("requestBody", {}).get("content", {})
        ]
        self.assertTrue(routes)
        for method, template, name in routes:
            example = examples.of(name)
            path = template.format(id=example.id)
            for status, bodies in [(413, oversize(BODY_LIMIT)), (400, costly_json(BODY_LIMIT))]:
                self.expect(status, method, path, bodies, lambda _, example=example: example.headers)
            self.local.call(method, path, example.body, example.bearer)

    def test_telegram_s_webhook_ignores_them(self):
        secret = {"x-telegram-bot-api-secret-token": self.keys["TELEGRAM_WEBHOOK_SECRET"]}
        self.expect_ignored(200, "/telegram/webhook", costly_json(PROVIDER_BODY_LIMIT), lambda _: secret)

    def test_meta_s_receipts_ignore_them(self):
        def signed(body):
            tag = hmac.digest(PROVIDER_SECRET.encode(), body, "sha256")
            return {"x-hub-signature-256": f"sha256={tag.hex()}"}

        self.expect(413, "POST", "/receipts/meta", oversize(PROVIDER_BODY_LIMIT), lambda _: {})
        bodies = costly_json(META_BATCH_LIMIT) | costly_batches(META_BATCH_LIMIT)
        self.expect_ignored(200, "/receipts/meta", bodies, signed, META_BATCH_LIMIT)

    def test_twilio_s_receipts_ignore_them(self):
        def signed(body):
            text = b"https://api.example.com/receipts/twilio" + body.translate(None, b"&=")
            tag = hmac.digest(PROVIDER_SECRET.encode(), text, "sha1")
            return FORM | {"host": "api.example.com", "x-twilio-signature": base64.b64encode(tag).decode()}

        forms = {name: encoded(form) for name, form in costly_forms(PROVIDER_BODY_LIMIT).items()}
        self.expect_ignored(204, "/receipts/twilio", forms, signed)

    def test_twilio_verify_s_routes_refuse_them(self):
        headers = self.twilio_headers()
        forms = {name: encoded(form) for name, form in costly_forms(BODY_LIMIT).items()}
        for route in ["Verifications", f"Verifications/VE{'0' * 32}", "VerificationCheck"]:
            path = f"/v2/Services/VA{'0' * 32}/{route}"
            self.expect(413, "POST", path, oversize(BODY_LIMIT), lambda _: headers)
            self.expect(400, "POST", path, forms, lambda _: headers)

    def test_each_function_refuses_the_largest_event(self):
        """The runtime holds the whole event before any route sees it, so one route of each will do."""
        twilio = f"/v2/Services/VA{'0' * 32}/Verifications"
        for path, headers in [
            ("/functions/v1/otp-request", {}),
            ("/functions/v1/otp-verify", {}),
            ("/auth/login", {}),
            ("/admin/users/search", {"authorization": f"Bearer {self.keys['OTP_ADMIN_KEY']}"}),
            ("/receipts/meta", {}),
            (twilio, self.twilio_headers()),
        ]:
            self.expect(413, "POST", path, {"the largest": b"[" * LARGEST}, lambda _, it=headers: it)

    def test_a_function_that_outgrows_its_cap_is_caught(self):
        self.local.functions["Starved"] = self.local.start(self.cleanups, "OtpVerify")
        path = "/functions/v1/otp-verify"
        self.assertEqual(self.local.request("POST", path, body=b"[", function="Starved")[0], 400)
        cap = peak_memory(self.local.functions["Starved"]) + LARGEST // 2
        with (
            mock.patch.object(self.local, "cap", cap),
            self.assertRaisesRegex(AssertionError, "memory reached"),
        ):
            self.local.request("POST", path, body=b"[" * LARGEST, function="Starved")
