"""What can be held against the code without running it."""

import json
import re
import unittest

from deploy import smoke
from deploy.release import SHARED_BINARIES
from deploy.revision import REPOSITORY
from tests.stack.iam import Role
from tests.stack.template import EVERYTHING, STACK, Stack, arn, passes

SECRETS = {
    *["OTP_SECRET", "OTP_SECRET_PREVIOUS", "OTP_API_KEY", "OTP_ADMIN_KEY", "OTP_VOICE_KEY"],
    *["OTP_TWILIO_COMPAT_KEY", "OTP_WEBHOOK_SECRET", "OTP_HTTP_PROVIDER_SECRET", "TURNSTILE_SECRET"],
    *["TWILIO_AUTH_TOKEN", "SMTP_PASSWORD", "TELEGRAM_BOT_TOKEN", "TELEGRAM_WEBHOOK_SECRET"],
    *["SMTP_CLIENT_SECRET", "OTP_TOTP_KEY", "OTP_TOTP_KEY_PREVIOUS", "OTP_USERS_KEY"],
    *["WHATSAPP_TOKEN", "WHATSAPP_APP_SECRET", "WHATSAPP_VERIFY_TOKEN", "OTP_PROXY_KEY"],
    *["OTP_RSA_KEY", "OTP_RSA_KEY_PREVIOUS", "TELEGRAM_GATEWAY_TOKEN", "SUPABASE_HOOK_SECRET"],
}
BY_LAMBDA = {
    "AWS_LAMBDA_RUNTIME_API",
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
}
OPTIONAL = {
    *["AWS_ENDPOINT_URL", "OTP_FALLBACK_ENABLED"],
    *["OTP_TELEGRAM_URL", "OTP_TELEGRAM_BOT", "OTP_TELEGRAM_GATEWAY_URL"],
}
# A variable's name is given to the environment, or kept in a constant. Error codes are neither.
READ = re.compile(
    r'(?:(?:get|require|key_matches|check_key|var)\(\s*(?:&?[\w.]+,\s*)?|: &str = )"([A-Z]+_[A-Z_]+)"'
)


def variables_read(*folders):
    files = [file for folder in folders for file in (REPOSITORY / folder).rglob("*.rs")]
    # A build script reads Cargo's variables, and is no part of a function.
    return {name for file in files if file.name != "build.rs" for name in READ.findall(file.read_text())}


class Template(unittest.TestCase):
    def setUp(self):
        self.stack = Stack(**EVERYTHING, AwsSmsInSettings="true")

    def test_each_variable_that_is_read_is_set_and_each_that_is_set_is_read(self):
        for name, function in self.stack.functions().items():
            with self.subTest(name):
                read = variables_read(
                    "shared", "accounts", "delivery", f"functions/{self.stack.binary(name)}"
                )
                given = {key for key, value in function["Environment"]["Variables"].items() if value}
                self.assertEqual(read - SECRETS - BY_LAMBDA - OPTIONAL, given)

    def test_each_crate_is_a_function_that_the_workflow_builds_and_releases(self):
        crates = {path.name for path in (REPOSITORY / "functions").iterdir()}
        self.assertEqual({self.stack.binary(name) for name in self.stack.functions()}, crates)
        workflow = (REPOSITORY / ".github/workflows/ci.yml").read_text()
        self.assertEqual(set(re.findall(r"--bin (\S+)", workflow)), crates)
        role = Role(self.stack, "ReleaseRole")
        for name, function in self.stack.functions().items():
            short, own = function["FunctionName"].removeprefix(f"{STACK}-"), self.stack.attribute(name, "Arn")
            self.assertEqual(SHARED_BINARIES.get(short, short), self.stack.binary(name))
            self.assertTrue(role.allows("lambda:UpdateFunctionCode", own))
            self.assertFalse(role.allows("lambda:UpdateFunctionConfiguration", own))
            self.assertEqual(role.allows("lambda:InvokeFunction", own), short not in smoke.PROBES)

    def test_the_gateway_may_invoke_each_function_that_it_routes_to(self):
        permissions = self.stack.of_type("AWS::Lambda::Permission").values()
        allowed = [it["FunctionName"] for it in permissions if it["Principal"] == "apigateway.amazonaws.com"]
        routed = [
            it["IntegrationUri"] for it in self.stack.of_type("AWS::ApiGatewayV2::Integration").values()
        ]
        self.assertCountEqual(map(self.stack.named, allowed), map(self.stack.named, routed))

    def test_optional_functions_take_their_routes_with_them(self):
        self.assertIsNone(Stack().route("POST", "/v2/Services/VA0/Verifications"))
        codes_only = Stack(Accounts="false", GitHubRepository="acme/countersign")
        self.assertIsNone(codes_only.route("POST", "/auth/login"))
        self.assertEqual(codes_only.route("POST", "/api/v1/proofs/redeem"), "OtpVerify")
        codes_only.resolve_all()

    def test_each_stream_record_goes_to_its_worker(self):
        for event, pk, sk, wanted in [
            ("INSERT", "JOB#send_1", "-", ["OtpWorker"]),
            ("INSERT", "JOB#task_1", "-", ["OtpTasks"]),
            ("MODIFY", "JOB#task_1", "-", []),
            ("INSERT", "TARGET#1", "EVENT#1", ["OtpTasks"]),
            ("INSERT", "USER#1", "AUDIT#1", ["OtpTasks"]),
            ("REMOVE", "TARGET#1", "EVENT#1", []),
            ("INSERT", "DISPATCH#ses#1", "-", ["OtpTasks"]),
            ("MODIFY", "DISPATCH#ses#1", "-", ["OtpTasks"]),
            ("MODIFY", "TARGET#1", "REFUSED#1", ["OtpTasks"]),
            ("INSERT", "CHALLENGE#1", "-", []),
        ]:
            record = {"eventName": event, "dynamodb": {"Keys": {"pk": {"S": pk}, "sk": {"S": sk}}}}
            filters = self.stack.stream_filters().items()
            taken = [name for name, patterns in filters if any(passes(it, record) for it in patterns)]
            self.assertEqual(taken, wanted, record)

    def test_a_restored_table_takes_the_place_of_the_stacks_own_everywhere(self):
        table = arn("dynamodb:{where}:table/restored")
        stream = f"{table}/stream/2026-01-01T00:00:00.000"
        stack = Stack(**EVERYTHING, RestoredTableStream=stream)
        self.assertNotIn(stack.ref("Table"), json.dumps([stack.properties(name) for name in stack.resources]))
        self.assertEqual(stack.properties("Admin")["Environment"]["Variables"]["OTP_TABLE"], "restored")
        role = Role.of_function(stack, "OtpTasks")
        self.assertTrue(role.allows("dynamodb:PutItem", table))
        self.assertTrue(role.allows("dynamodb:Query", f"{table}/index/byTime"))
        self.assertTrue(role.allows("dynamodb:GetRecords", stream))

    def test_each_stream_reader_has_an_alarm_on_its_lag(self):
        alarms = self.stack.of_type("AWS::CloudWatch::Alarm").values()
        watched = [it["Dimensions"][0]["Value"] for it in alarms if it.get("MetricName") == "IteratorAge"]
        self.assertCountEqual(map(self.stack.named, watched), self.stack.stream_filters())

    def test_throttling_has_an_alarm_for_each_function_and_one_at_the_gateway(self):
        metrics = [
            it["MetricStat"]["Metric"] for it in self.stack.properties("ThrottlesAlarm")["Metrics"][1:]
        ]
        self.assertCountEqual(
            [(it["MetricName"], it["Dimensions"][0]["Value"]) for it in metrics],
            [("Throttles", it["FunctionName"]) for it in self.stack.functions().values()],
        )
        gateway = self.stack.properties("GatewayErrorsAlarm")
        self.assertEqual(
            (gateway["MetricName"], self.stack.named(gateway["Dimensions"][0]["Value"])), ("5xx", "Api")
        )

    def test_each_action_in_a_workflow_is_pinned_to_a_commit(self):
        workflows = "".join(path.read_text() for path in (REPOSITORY / ".github/workflows").iterdir())
        actions = re.findall(r"uses: (?!\./)(\S+)", workflows)
        self.assertTrue(actions)
        self.assertEqual([it for it in actions if not re.search("@[0-9a-f]{40}$", it)], [])

    def test_deleting_the_stack_keeps_the_table_and_the_root_secret(self):
        for name in ["Table", "RootSecret"]:
            self.assertEqual(self.stack.resources[name]["DeletionPolicy"], "RetainExceptOnCreate")
