"""`deploy.release` with the real Cargo Lambda, under the template's release role; and `deploy.restart`."""

import os
import signal
import subprocess
import tempfile
import time
import unittest
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

from deploy.revision import REPOSITORY, revision
from tests.stack import tools
from tests.stack.account import DOMAIN, OPERATOR, RELEASE_ROLE, Account, program
from tests.stack.lambda_service import CRASH, zipped
from tests.stack.local_stack import LocalStack
from tests.stack.template import EVERYTHING, REGION, STACK, Stack

PYTHON = tools.DEPLOY_TOOLS / "python"
# The SDK's signer hands over its result from a C callback, which swallows any exception.
RELEASE_CANCELLED_WHILE_SIGNING = """
import itertools, os, runpy, signal
from concurrent.futures import Future

signatures, set_result = itertools.count(1), Future.set_result

def cancel_first(future, result):
    if next(signatures) == int(os.environ["CANCELLED_SIGNATURE"]):
        signal.raise_signal(signal.SIGTERM)
    set_result(future, result)

Future.set_result = cancel_first
runpy.run_module("deploy.release", run_name="__main__")
"""


class Deployed(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.local = LocalStack(cls.enterClassContext(ExitStack()))

    def setUp(self):
        self.account = Account(self.enterContext(ExitStack()), self.local)
        self.deploy()

    def deploy(self, **parameters):
        self.account.stacks.put(Stack(**EVERYTHING | {"Revision": revision()} | parameters))

    def function(self, name):
        return self.account.functions[f"{STACK}-{name}"]


class Release(Deployed):
    def setUp(self):
        super().setUp()
        self.binaries = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.command = [PYTHON, "-m", "deploy.release", STACK, "--binaries", self.binaries]
        self.build("x86_64")

    def build(self, architecture):
        for crate in (REPOSITORY / "functions").iterdir():
            self.binary(crate.name).parent.mkdir(exist_ok=True)
            self.binary(crate.name).write_bytes(program(architecture, crate.name.encode()))

    def binary(self, name):
        return self.binaries / name / "bootstrap"

    def start(self):
        quiet = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        variables = self.account.variables(RELEASE_ROLE)
        release = self.enterContext(subprocess.Popen(self.command, env=variables, cwd=REPOSITORY, **quiet))
        self.addCleanup(release.kill)
        return release

    def assert_released(self):
        status, output = tools.run(self.command, self.account.variables(RELEASE_ROLE))
        self.assertEqual((status, self.account.denied, self.account.regions), (0, [], {REGION}), output)
        for function in self.account.functions.values():
            wanted = self.binary(self.local.stack.binary(function.logical_id)).read_bytes()
            self.assertEqual(function.bootstrap(), wanted)

    def assert_fails(self, cause, still_new=(), **variables):
        status, output = tools.run(self.command, self.account.variables(RELEASE_ROLE) | variables)
        self.assertEqual((status, self.account.denied), (1, []), output)
        self.assertIn(cause, output)
        self.assertNotIn("Traceback", output)
        self.assertCountEqual(
            [name for name, code in self.account.code().items() if code != b"old"], still_new
        )

    def assert_refused_before_any_upload(self, cause):
        self.assert_fails(cause)
        self.assertEqual(sum(it.uploads for it in self.account.functions.values()), 0)

    def test_every_function_gets_its_binary_and_keeps_its_configuration(self):
        before = {name: dict(it.settings) for name, it in self.account.functions.items()}
        self.assert_released()
        self.assertEqual({name: it.settings for name, it in self.account.functions.items()}, before)

    def test_an_arm64_stack_is_released_and_tested_on_its_own_domain(self):
        self.deploy(Architecture="arm64", **DOMAIN)
        self.build("arm64")
        self.assert_fails("point it at")
        self.account.domain_is_pointed = True
        self.assert_released()

    def test_the_role_refuses_cargo_lambda_when_it_is_not_told_the_layers(self):
        command = ["cargo", "lambda", "deploy", "--binary-path", self.binary("hooks"), f"{STACK}-hooks"]
        status, _ = tools.run(command, self.account.variables(RELEASE_ROLE))
        self.assertEqual((status, self.account.denied), (1, ["lambda:UpdateFunctionConfiguration"]))

    def test_code_that_crashes_is_taken_back_from_every_function(self):
        for name in ["hooks", "otp-worker"]:
            self.binary(name).write_bytes(program("x86_64", CRASH))
        self.assert_fails("Runtime.ExitError")

    def test_an_upload_that_fails_half_way_is_taken_back(self):
        self.function("hooks").refused_uploads = {1}
        # The first try to go back fails too.
        self.function("auth").refused_uploads = {2}
        self.assert_fails(f"could not update {STACK}-hooks")

    def test_the_form_is_replaced_only_after_every_function_that_it_calls(self):
        self.function("twilio-compat").refused_uploads = {1}
        self.assert_fails(f"could not update {STACK}-twilio-compat")
        self.assertEqual((self.function("otp-request").uploads, self.function("admin").uploads), (2, 0))

    def test_a_function_that_cannot_go_back_is_named_and_the_others_go_back(self):
        self.function("hooks").refused_uploads = {1}
        self.function("auth").refused_uploads = set(range(2, 100))
        self.assert_fails(f"{STACK}-auth may still have the NEW code", still_new=[f"{STACK}-auth"])

    def test_a_release_that_is_cancelled_during_an_update_goes_back(self):
        slow = self.function("admin")
        slow.update_takes = 3
        release = self.start()
        deadline = time.monotonic() + tools.PATIENCE
        while not slow.busy_for and release.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
        slow.update_takes = 0
        release.send_signal(signal.SIGTERM)
        self.assertEqual((release.wait(tools.PATIENCE), slow.uploads), (1, 2))
        self.assertEqual(set(self.account.code().values()), {b"old"})

    def test_a_release_that_is_cancelled_during_the_smoke_test_goes_back_without_finishing_it(self):
        def cancel(*_request):
            release.send_signal(signal.SIGINT)
            return 401, {}, b"AUTH_INVALID_TOKEN"

        with mock.patch.object(self.local, "request", side_effect=cancel) as probes:
            release = self.start()
            self.assertEqual((release.wait(tools.PATIENCE), probes.call_count), (1, 1))
        self.assertEqual(set(self.account.code().values()), {b"old"})

    def test_a_release_that_is_cancelled_inside_the_sdk_goes_back(self):
        self.command[1:3] = ["-c", RELEASE_CANCELLED_WHILE_SIGNING]
        # Two calls read the stack, and one saves each function's code.
        before_any_upload = 2 + len(self.account.functions)
        for signature, uploads in [(before_any_upload, 0), (before_any_upload + 1, 2)]:
            self.assert_fails("interrupted", CANCELLED_SIGNATURE=str(signature))
            self.assertEqual(sum(it.uploads for it in self.account.functions.values()), uploads)

    def test_a_wrong_or_missing_binary_is_refused(self):
        last = self.binary("twilio-compat")
        last.write_bytes(program("arm64", b""))
        self.assert_refused_before_any_upload("is built for arm64")
        last.write_bytes(b"\xcf\xfa\xed\xfe a program for macOS")
        self.assert_refused_before_any_upload("is not a Linux program")
        last.unlink()
        self.assert_refused_before_any_upload(str(last))

    def test_a_stack_from_another_template_is_refused(self):
        self.deploy(Revision="another")
        self.assert_refused_before_any_upload("make deploy")


class Restart(Deployed):
    def restart(self, stack=STACK):
        return tools.run([PYTHON, "-m", "deploy.restart", stack], self.account.variables(OPERATOR))

    def test_every_function_is_changed_each_time_even_one_that_is_busy(self):
        self.function("auth").busy_for = 2
        for _ in range(2):
            before = {name: dict(it.settings) for name, it in self.account.functions.items()}
            status, output = self.restart()
            self.assertEqual(status, 0, output)
            for name, function in self.account.functions.items():
                changed = [key for key, value in function.settings.items() if value != before[name][key]]
                self.assertEqual(changed, ["Description"])

    def test_a_function_that_no_longer_starts_is_reported(self):
        self.function("hooks").code = zipped(CRASH)
        status, output = self.restart()
        self.assertEqual(status, 1)
        self.assertIn("/receipts/ses gave 500", output)

    def test_an_unknown_stack_is_named(self):
        status, output = self.restart("other")
        self.assertEqual(status, 1)
        self.assertTrue(
            output.endswith("other was not restarted: there is no stack other in us-east-1\n"), output
        )


class Region(Deployed):
    def run_tool(self, tool, **variables):
        self.account.regions.clear()
        others = {name: it for name, it in self.account.variables(OPERATOR).items() if name != "AWS_REGION"}
        return tools.run([PYTHON, "-m", f"deploy.{tool}", STACK], others | variables)

    def test_aws_region_comes_first_then_aws_default_region_and_then_the_profile(self):
        for variables, region, source in [
            ({"AWS_REGION": "eu-west-2"}, "eu-west-2", "AWS_REGION"),
            ({"AWS_REGION": "eu-west-2", "AWS_DEFAULT_REGION": "eu-west-1"}, "eu-west-2", "AWS_REGION"),
            ({"AWS_REGION": "eu-west-2", "AWS_CONFIG_FILE": os.devnull}, "eu-west-2", "AWS_REGION"),
            ({"AWS_REGION": "", "AWS_DEFAULT_REGION": "eu-west-1"}, "eu-west-1", "AWS_DEFAULT_REGION"),
            ({"AWS_DEFAULT_REGION": ""}, "ap-south-1", "your AWS profile"),
        ]:
            for tool in ["smoke", "restart"]:
                with self.subTest(tool, **variables):
                    status, output = self.run_tool(tool, **variables)
                    self.assertEqual((status, self.account.regions), (0, {region}), output)
                    self.assertIn(f"The region is {region}, from {source}.", output)

    def test_a_missing_or_malformed_region_is_refused_before_any_call(self):
        for variables, cause in [
            ({"AWS_CONFIG_FILE": os.devnull}, "export AWS_REGION="),
            ({"AWS_REGION": "eu west 2"}, "'eu west 2'"),
        ]:
            for tool in ["provision", "release", "restart", "smoke"]:
                with self.subTest(tool, **variables):
                    status, output = self.run_tool(tool, **variables)
                    self.assertEqual((status, self.account.regions), (1, set()), output)
                    self.assertIn(cause, output)
                    self.assertNotIn("Traceback", output)
