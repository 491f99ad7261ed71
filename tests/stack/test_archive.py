"""The archive, deployed by its own command with the real SAM CLI."""

import hashlib
import io
import subprocess
import unittest
import zipfile
from contextlib import ExitStack

from deploy import pack
from deploy.errors import DeployError
from deploy.revision import revision
from deploy.zips import zipped
from tests.stack.account import OPERATOR, Account, program
from tests.stack.local_stack import LocalStack
from tests.stack.processes import BINARIES
from tests.stack.template import REGION, STACK, Stack
from tests.stack.test_update import RELEASED
from tests.stack.unpacked import OTHER_PROCESSOR, PROCESSOR, SETTINGS, Unpacked

SENDER = "Café 東京 <codes@example.com>"


class Archive(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.local = LocalStack(cls.enterClassContext(ExitStack()))

    def setUp(self):
        cleanups = self.enterContext(ExitStack())
        self.account, self.archive = Account(cleanups, self.local), Unpacked(cleanups)
        self.variables = self.account.variables(OPERATOR)

    def command(self, name, *arguments, typed="y\n"):
        command = [self.archive.path / "countersign-stack", name, "--stack", STACK, *arguments]
        return self.archive.run(command, self.variables, typed)

    def deploy(self, *arguments, typed="y\n"):
        status, output = self.command("deploy", *arguments, typed=typed)
        self.assertEqual((status, self.account.regions), (0, {REGION}), output)
        self.assertIn(f"answers at {self.account.gateway_url}", output)
        self.assertNotIn("Warning", output)
        return self.account.stacks.stack

    def assert_refused(self, cause, *arguments):
        status, output = self.command("deploy", *arguments)
        self.assertEqual(
            (status, self.account.objects, self.account.stacks.change_set), (1, {}, None), output
        )
        self.assertIn(cause, output)
        self.assertNotIn("Traceback", output)

    def test_one_command_deploys_and_then_applies_changed_settings(self):
        self.account.stacks.missing_services = {"SMSVOICE"}
        self.account.requests_until_stage_is_ready = 3
        (self.archive.project / "deploy").mkdir()
        (self.archive.project / "deploy/__init__.py").write_text("raise SystemExit('the team has one too')")
        stack = self.deploy("--stage", "staging", f"EmailFrom={SENDER}", "Burst=7")
        for name in stack.functions():
            self.assertEqual(
                self.account.uploaded_code(name), program(PROCESSOR, stack.binary(name).encode())
            )
        self.assertEqual(self.account.uploaded_settings(), SETTINGS)

        self.account.stacks.missing_services = set()
        changed = SETTINGS + 'channels.sms = ["aws_sms"]\n'
        (self.archive.config / "staging.toml").write_text(changed)
        stack = self.deploy("--yes", typed="")
        self.assertEqual(self.account.uploaded_settings(), changed)
        self.assertIn("SmsConfiguration", stack.resources)
        self.assertEqual([stack.ref(it) for it in ["Stage", "EmailFrom", "Burst"]], ["staging", SENDER, "7"])
        # So a checkout with the same settings can release to it.
        self.assertEqual(stack.outputs()["Revision"], revision("staging", self.archive.config))
        self.assertEqual([self.command(name)[0] for name in ["smoke", "restart"]], [0, 0])

        self.archive.take(PROCESSOR, b"a later build")
        self.assertIn("the change set was not run", self.command("deploy", typed="n\n")[1])

    def test_a_released_stack_changes_its_processor_only_when_told_to(self):
        self.account.stacks.put(Stack(RELEASED, Architecture=PROCESSOR, EmailFrom=SENDER))
        self.archive.take(OTHER_PROCESSOR)
        self.variables["COUNTERSIGN"] = str(BINARIES / "countersign")
        self.assert_refused(f"the stack runs on {PROCESSOR}")
        stack = self.deploy(f"Architecture={OTHER_PROCESSOR}")
        self.assertEqual((stack.ref("Architecture"), stack.ref("EmailFrom")), (OTHER_PROCESSOR, SENDER))

    def test_bad_input_is_refused_before_anything_is_made(self):
        for parameters, cause in self.archive.spoilings():
            with self.subTest(cause):
                self.assert_refused(cause, *map("=".join, parameters.items()))

    def test_a_function_must_be_listed_and_be_for_the_archive_s_processor(self):
        listing, hooks = self.archive.path / "SHA256SUMS", self.archive.path / "functions/hooks.zip"
        others = "".join(it for it in listing.read_text().splitlines(True) if "hooks.zip" not in it)
        listing.write_text(others)
        self.assert_refused("hooks.zip is missing or fails its checksum")
        hooks.write_bytes(zipped({"bootstrap": program(OTHER_PROCESSOR, b"")}))
        listing.write_text(f"{others}{hashlib.sha256(hooks.read_bytes()).hexdigest()}  functions/hooks.zip\n")
        self.assert_refused(f"is built for {OTHER_PROCESSOR}")

    def test_packing_is_repeatable_and_checkable_and_refuses_a_wrong_binary(self):
        built, tarball = self.archive.project / "built", self.archive.tarball
        self.assertEqual(pack.pack(built, PROCESSOR, built).read_bytes(), tarball.read_bytes())
        for listing in [tarball.with_name(f"{tarball.name}.sha256"), self.archive.path / "SHA256SUMS"]:
            subprocess.run(["sha256sum", "--check", "--quiet", listing], cwd=listing.parent, check=True)
        package = zipfile.ZipFile(io.BytesIO((self.archive.path / "functions/auth.zip").read_bytes()))
        self.assertEqual(package.getinfo("bootstrap").external_attr >> 16, 0o100755)
        with self.assertRaisesRegex(DeployError, f"is built for {PROCESSOR}"):
            pack.pack(built, OTHER_PROCESSOR, built)
