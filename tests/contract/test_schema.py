"""Schemathesis against the dev server: no 5xx, and no reply outside docs/openapi.json.

CONTRACT_SEED and CONTRACT_EXAMPLES (for each operation and mode) make another or a longer run.
"""

import json
import os
import re
import tempfile
import unittest
from contextlib import ExitStack
from pathlib import Path

import hypothesis
import requests
import schemathesis
from hypothesis import strategies
from schemathesis import GenerationMode, checks
from schemathesis.errors import FailureGroup

from tests.contract.examples import OPENAPI, Examples
from tests.contract.ways_in import providers_keys
from tests.stack.local_stack import LocalStack
from tests.stack.loopback import fetch, serve
from tests.stack.processes import BINARIES, Dev, Process

SEED = int(os.environ.get("CONTRACT_SEED", "1"))
EXAMPLES = int(os.environ.get("CONTRACT_EXAMPLES", "12"))
CHECKS = [
    checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
# A channel with no provider rightly gives 502, and a limit would turn most requests away unread.
SETTINGS = """
channels = { whatsapp = ["log"], voice = ["log"] }
identity_providers.google = { client_ids = ["app"], jwks_url = "KEYS" }
limits = { per_target = [], per_ip = [], per_account = [] }
contexts.signup.cooldown_seconds = 0
clients.shop = { redirect_uris = ["https://shop.example.com/callback"], confidential = true }
"""


class Service(Dev):
    """The dev server under SETTINGS."""

    call = LocalStack.call

    def __init__(self, cleanups):
        settings = Path(cleanups.enter_context(tempfile.TemporaryDirectory())) / "countersign.toml"
        settings.write_text(SETTINGS.replace("KEYS", serve(cleanups, providers_keys)))
        Process.__init__(self, cleanups, ["countersign", "dev", "--port", "0", "--config", settings], {})
        self.url = self.until(lambda: re.search(r"(http://127\.0\.0\.1:\d+)\D", self.log.read_text()))[1]
        self.origin = self.url.replace("127.0.0.1", "localhost")
        self.dev, self.variables = self, self.get("/dev/env")

    def request(self, method, path, headers, body):
        return fetch(self.url, method, path, headers, body)

    def drain_stream(self):
        """Its own worker does."""


@strategies.composite
def cases(draw, operation, mode, example):
    """Generated requests, some with parts of `example`: a random target, id or token gets past no lookup."""
    case = draw(operation.as_strategy(generation_mode=mode))
    if example.id and draw(strategies.booleans()):
        case.path_parameters = {"id": example.id}
    if isinstance(case.body, dict) and draw(strategies.integers(0, 3)):
        case.body = example.body | {name: it for name, it in case.body.items() if draw(strategies.booleans())}
    return case


class Schema(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.cleanups = cls.enterClassContext(ExitStack())
        # Its Unicode tables take seconds to make, and are kept here.
        hypothesis.configuration.set_hypothesis_home_dir(BINARIES.parent / "hypothesis")
        cls.service = Service(cls.cleanups)
        cls.examples = Examples(cls.service)
        cls.session = cls.enterClassContext(requests.Session())
        cls.session.trust_env = False
        schema = schemathesis.openapi.from_path(OPENAPI)
        schema.config.generation.update(with_security_parameters=False)
        operations = [result.ok() for result in schema.get_all_operations()]
        cls.operations = {it.definition.raw["operationId"]: it for it in operations}

    def send(self, case, example, url=None):
        url = url or self.service.url
        reply = case.call(url, self.session, example.headers, allow_redirects=False)
        try:
            case.validate_response(reply, checks=CHECKS)
        except FailureGroup as failures:
            # It is no `Exception`, so unittest would not report it as a failure.
            raise AssertionError(failures.message) from None
        return reply

    def test_every_operation_succeeds_within_the_schema(self):
        for name, operation in self.operations.items():
            with self.subTest(name):
                example = self.examples.of(name)
                parts = {"body": example.body} if example.body else {}
                case = operation.Case(path_parameters=example.path_parameters, query=example.query, **parts)
                # The schema describes only P-256 keys, and a client brings an RSA key.
                url = Dev(self.cleanups).url if name == "getPublicKeys" else None
                reply = self.send(case, example, url)
                self.assertLess(reply.status_code, 300, reply.text)

    def test_generated_requests_get_no_5xx_and_no_reply_outside_the_schema(self):
        for name, operation in self.operations.items():
            if {"parameters", "requestBody"} & operation.definition.raw.keys():
                for mode in GenerationMode:
                    with self.subTest(name, mode=mode.value):
                        self.generate(operation, mode, self.examples.of(name))

    def generate(self, operation, mode, example):
        @hypothesis.seed(SEED)
        @hypothesis.settings(
            max_examples=EXAMPLES,
            database=None,
            deadline=None,
            # A request changes the server's state, so a failure cannot be shrunk by repeating it.
            phases=[hypothesis.Phase.generate],
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        @hypothesis.given(cases(operation, mode, example))
        def run(case):
            self.send(case, example)

        run()

    def test_a_server_that_breaks_the_contract_is_caught(self):
        def refusal(code):
            return {"error": {"code": code, "message": "No."}}

        example = self.examples.of("getStatistics")
        for status, kind, body, complaint in [
            (503, "application/json", refusal("OTP_UNAVAILABLE"), "Server error"),
            (400, "application/json", refusal("OTP_UNHEARD_OF"), "violates schema"),
            (200, "application/json", [{"at": "noon"}], "violates schema"),
            (200, "text/plain", [], "Content-Type"),
        ]:
            reply = status, {"Content-Type": kind}, json.dumps(body).encode()
            with self.subTest(reply), self.assertRaisesRegex(AssertionError, complaint):
                url = serve(self.cleanups, lambda *_, reply=reply: reply)
                self.send(self.operations["getStatistics"].Case(), example, url)
