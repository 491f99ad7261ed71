"""The sample events, answered under AWS's runtime interface emulator with the template's variables."""

import json
import platform
import unittest
from contextlib import ExitStack

from deploy import smoke
from deploy.revision import REPOSITORY
from tests.stack.emulator import EmulatedFunction
from tests.stack.local_stack import LocalStack, sample
from tests.stack.loopback import serve

# The bounce is first, so that it would spoil any later sample that used its address.
SAMPLES = [
    ("hooks-ses-bounce.json", "Hooks", None, "null"),
    ("hooks-twilio-receipt.json", "Hooks", 403, "AUTH_FORBIDDEN"),
    ("auth-login.json", "Auth", 401, "AUTH_INVALID_CREDENTIALS"),
    ("jwks.json", "OtpVerify", 200, "keys"),
    ("otp-worker-stream.json", "OtpWorker", None, '{"batchItemFailures": []}'),
    ("otp-worker-sweep.json", "OtpTasks", None, ""),
    ("otp-verify-email-v1.json", "OtpVerify", 404, "OTP_NOT_FOUND"),
    ("otp-verify-phone.json", "OtpVerify", 404, "OTP_NOT_FOUND"),
]
CODES = [
    ("otp-request-email-v1.json", "otp-verify-email-v1.json"),
    ("otp-request-phone.json", "otp-verify-phone.json"),
]


@unittest.skipUnless(platform.system() == "Linux", "AWS builds its emulator for Linux only")
class Emulator(unittest.TestCase):
    def setUp(self):
        self.cleanups = self.enterContext(ExitStack())
        self.local = LocalStack(self.cleanups, runtime=EmulatedFunction)

    def test_each_sample_is_answered_and_then_a_code_is_sent_and_accepted(self):
        covered = {row[0] for row in SAMPLES} | {request for request, _ in CODES}
        self.assertEqual(covered, {path.name for path in (REPOSITORY / "events").iterdir()})
        functions = self.local.functions
        for name, function, status, text in SAMPLES:
            event = sample(name)
            if name == "hooks-ses-bounce.json":
                event["Records"][0]["Sns"]["TopicArn"] = self.local.stack.ref("MailEvents")
            reply = functions[function].invoke(event)
            self.assertEqual((reply or {}).get("statusCode"), status, (name, reply))
            self.assertIn(text, json.dumps(reply), name)
        self.assertIn('"ses event"', functions["Hooks"].log.read_text())
        for request, verify in CODES:
            sent = functions["OtpRequest"].invoke(sample(request))
            self.assertEqual(sent["statusCode"], 200, sent)
            answer = sample(verify)
            answer["body"] = json.dumps(json.loads(answer["body"]) | {"code": self.local.dev.last_code()})
            self.assertIn("proof", json.loads(functions["OtpVerify"].invoke(answer)["body"]))

    def test_the_functions_that_have_no_sample_answer_the_smoke_test(self):
        gateway = serve(self.cleanups, self.local.request)
        for name in ["admin", "twilio-compat"]:
            self.assertIsNone(smoke.route_fault(gateway, smoke.PROBES[name]))
