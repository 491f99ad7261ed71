"""The built binaries, under the template's routes, variables and roles."""

import json
import re
import unittest
import uuid
from contextlib import ExitStack

from deploy import smoke
from deploy.local_env import overrides
from deploy.revision import REPOSITORY
from tests.stack import flows
from tests.stack.iam import Role
from tests.stack.local_stack import LocalStack, sample
from tests.stack.loopback import client, serve
from tests.stack.processes import Function
from tests.stack.template import STACK, arn

NOT_IN_OPENAPI = [
    "POST /telegram/webhook",
    "POST /receipts/twilio",
    "POST /receipts/telegram",
    "POST /hooks/supabase/send-sms",
    "POST /receipts/meta",
    "GET /receipts/meta",
    "GET /admin",
    "GET /admin/assets/console.js",
    "GET /admin/statistics",
    "GET /admin/audit",
    "POST /admin/users/search",
    "POST /admin/challenges/search",
    "GET /admin/challenges/{id}",
    "POST /admin/challenges/{id}/cancel",
    "POST /admin/targets/unlock",
    "POST /admin/targets/erase",
    "POST /admin/users/{id}/disable",
    "POST /admin/users/{id}/enable",
    "POST /admin/users/{id}/reset-two-factor",
    "POST /v2/Services/{sid}/Verifications",
    "POST /v2/Services/{sid}/VerificationCheck",
]
# Calls that AWS makes under a function's role: for its event sources, and from SNS for a text.
STREAM = {f"dynamodb:{it}" for it in ["DescribeStream", "GetRecords", "GetShardIterator", "ListStreams"]}
BY_AWS = {"OtpWorker": STREAM | {"sqs:SendMessage"}, "OtpTasks": STREAM | {"sqs:SendMessage"}}
BY_AWS["Hooks"] = {"sqs:SendMessage"}
WITHOUT_ARN = {"dynamodb:ListStreams", "ses:GetSuppressedDestination", "ses:DeleteSuppressedDestination"}
# Allowed by a shared policy, though these flows do not have the function use it.
SPARE = {
    "OtpRequest": {"dynamodb:DeleteItem"},
    "OtpWorker": {"dynamodb:PutItem"},
    "OtpTasks": {"dynamodb:PutItem"},
}


class Functions(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.cleanups = cls.enterClassContext(ExitStack())
        cls.local = LocalStack(cls.cleanups)
        cls.stack = cls.local.stack
        flows.run_all(cls.local)
        cls.calls = {name: set(cls.local.recorder.calls[name]) for name in cls.stack.functions()}

    def test_each_route_reaches_a_function_that_serves_it(self):
        paths = json.loads((REPOSITORY / "docs/openapi.json").read_text())["paths"]
        documented = [f"{method.upper()} {path}" for path, methods in paths.items() for method in methods]
        for route in documented + NOT_IN_OPENAPI:
            with self.subTest(route):
                method, path = route.format(id=uuid.uuid4(), language="de", sid="VA" + "0" * 32).split()
                # With no key and no body, only a function that lacks the route says 404 or 405.
                self.assertNotIn(self.local.request(method, path)[0], (404, 405, 500, 503))
                self.assertNotIn(self.local.request(method, f"{path}/")[0], (404, 405, 500, 503))
                stranger = "OtpRequest" if self.stack.route(method, path) == "OtpVerify" else "OtpVerify"
                self.assertEqual(self.local.request(method, path, function=stranger)[0], 404)

    def test_each_role_allows_the_calls_that_its_function_makes(self):
        for name, calls in self.calls.items():
            role = Role.of_function(self.stack, name)
            with self.subTest(name):
                self.assertEqual([call for call in calls if not role.allows(*call)], [])

    def test_each_role_allows_little_else(self):
        for name, calls in self.calls.items():
            used = {action for action, _ in calls}
            role = Role.of_function(self.stack, name)
            by_sns = {"sms-voice:SendTextMessage"} if "sns:Publish" in role.actions() else set()
            with self.subTest(name):
                unused = role.actions() - used - BY_AWS.get(name, set()) - by_sns
                self.assertLessEqual(unused, SPARE.get(name, set()))
                for action in role.actions() - WITHOUT_ARN:
                    other = arn(action.split(":")[0] + ":{where}:table/another")
                    self.assertFalse(role.allows(action, other), action)
                sealing_key = ("secretsmanager:GetSecretValue", self.stack.ref("AuthSecret"))
                self.assertEqual(role.allows(*sealing_key), name == "Auth")
                provider_keys = ("secretsmanager:GetSecretValue", self.stack.ref("ProviderSecret"))
                self.assertEqual(role.allows(*provider_keys), provider_keys in calls)

    def test_the_dev_table_is_the_templates(self):
        def shape(table):
            indexes = table["GlobalSecondaryIndexes"]
            return {
                "keys": table["KeySchema"],
                "attributes": {
                    it["AttributeName"]: it["AttributeType"] for it in table["AttributeDefinitions"]
                },
                "indexes": {it["IndexName"]: (it["KeySchema"], it["Projection"]) for it in indexes},
                "stream": table["StreamSpecification"]["StreamViewType"],
            }

        tables, name = client("dynamodb", self.local.dev.url), self.local.dev.variables["OTP_TABLE"]
        wanted = self.stack.properties("Table")
        self.assertEqual(shape(tables.describe_table(TableName=name)["Table"]), shape(wanted))
        expiry = tables.describe_time_to_live(TableName=name)["TimeToLiveDescription"]
        self.assertEqual(expiry["AttributeName"], wanted["TimeToLiveSpecification"]["AttributeName"])

    def test_alarms_and_the_dashboard_watch_metrics_that_are_written(self):
        written = set()
        for function in self.local.functions.values():
            for line in map(json.loads, function.log.read_text().splitlines()):
                for group in line.get("_aws", {}).get("CloudWatchMetrics", []):
                    self.assertEqual((group["Namespace"], group["Dimensions"]), ("Countersign", [["Stack"]]))
                    self.assertEqual(line["Stack"], STACK)
                    written |= {metric["Name"] for metric in group["Metrics"]}
        alarms = json.dumps(self.stack.of_type("AWS::CloudWatch::Alarm"))
        dashboard = json.dumps(json.loads(self.stack.properties("Dashboard")["DashboardBody"]))
        watched = set(re.findall(r'"Countersign", (?:"MetricName": )?"(\w+)"', alarms + dashboard))
        # A collapse takes minutes of traffic, so tests/suite/routing.rs looks for this one, on its own clock.
        self.assertEqual(written | {"RouteCollapsed"}, watched)

    def test_the_smoke_test_passes_and_sends_nothing(self):
        gateway = serve(self.cleanups, self.local.request)
        before = self.local.dev.get("/dev/messages")
        self.assertEqual(
            [it for probe in smoke.PROBES.values() if (it := smoke.route_fault(gateway, probe))], []
        )
        self.assertEqual(self.local.dev.get("/dev/messages"), before)

    def test_under_sam_locals_variables_a_function_shares_the_dev_table_and_inbox(self):
        dev, given = self.local.dev, overrides(self.local.dev.variables)
        declared = self.stack.properties("Hooks")["Environment"]["Variables"]
        # SAM passes the region and the credentials itself, and drops any other undeclared variable.
        self.assertEqual([it for it in given if it not in declared and not it.startswith("AWS_")], [])
        variables = {name: given.get(name, value) for name, value in declared.items()}
        variables |= {it: given[it] for it in ["AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]}
        # Only a container can resolve that name.
        variables = {name: it.replace("host.docker.internal", "127.0.0.1") for name, it in variables.items()}
        reply = Function(self.cleanups, "otp-request", variables).invoke(sample("otp-request-phone.json"))
        answer = {"challengeId": json.loads(reply["body"])["challengeId"], "code": dev.last_code()}
        verified = smoke.Probe("/functions/v1/otp-verify", answer, 200, '"proof"')
        self.assertIsNone(smoke.route_fault(dev.url, verified))
