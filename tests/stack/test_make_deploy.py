"""`make deploy` and `make dist`, with the real SAM CLI and Cargo Lambda."""

import platform
import tarfile
import unittest
from contextlib import ExitStack
from unittest.mock import patch

from tests.stack import tools
from tests.stack.account import DOMAIN, OPERATOR, RELEASE_ROLE, Account
from tests.stack.checkout import ARM_LAPTOP, WRONG_LINKER, Checkout
from tests.stack.local_stack import LocalStack
from tests.stack.template import REGION, STACK, Stack
from tests.stack.test_update import RELEASED

SETTINGS = 'allowed_countries = ["GB"]\n'
ON_X86_64 = unittest.skipUnless(platform.machine() == "x86_64", "the system's linker must link for x86_64")


class MakeDeploy(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.local = LocalStack(cls.enterClassContext(ExitStack()))

    def setUp(self):
        cleanups = self.enterContext(ExitStack())
        self.account, self.checkout = Account(cleanups, self.local), Checkout(cleanups)
        self.variables = self.account.variables(OPERATOR)
        self.checkout.write("config/countersign.toml", SETTINGS)

    def deploy(self, *arguments):
        status, output = self.checkout.make(self.variables, "deploy", *arguments)
        self.assertEqual((status, self.account.regions), (0, {REGION}), output)
        self.assertIn(f"The region is {REGION}, from AWS_REGION.", output)
        return output

    def assert_refused(self, cause, *arguments):
        status, output = self.checkout.make(self.variables, "deploy", *arguments)
        self.assertNotEqual(status, 0)
        self.assertIn(cause, output)
        self.assertNotIn("Traceback", output)
        self.assertEqual((self.account.objects, self.account.stacks.change_set), ({}, None))

    def test_a_client_that_lacks_its_keys_stops_the_deployment_with_the_command(self):
        self.account.stacks.put(Stack())
        client = 'clients.wiki = { redirect_uris = ["https://wiki.example.com/"], confidential = true }\n'
        self.checkout.write("config/countersign.toml", SETTINGS + client)
        self.assert_refused("lack a key; add OTP_CLIENT_SECRET_WIKI to")
        root = self.local.stack.ref("RootSecret")
        with patch.dict(self.local.recorder.secrets, {root: {}}):
            self.assert_refused(f"`countersign rotate-secret add-rsa --secret-id {root}`")

    @ON_X86_64
    def test_an_arm_laptop_deploys_staging_to_a_region_without_ses_and_a_release_follows(self):
        self.variables["RUSTC"] = self.checkout.script("arm-rustc", ARM_LAPTOP)
        self.account.stacks.missing_services = {"SES", "SMSVOICE"}
        staging = SETTINGS + 'app_name = "Staging"\n'
        self.checkout.write("config/staging.toml", staging)
        output = self.deploy("STAGE=staging", "PARAMETERS=GitHubRepository=acme@1234/auth@5678")
        self.assertIn(f"will be a new stack in {REGION}", output)
        self.assertIn(f"answers at {self.account.gateway_url}", output)
        self.assertEqual(self.account.uploaded_settings(), staging)

        def release():
            command = [tools.DEPLOY_TOOLS / "python", "-m", "deploy.release", STACK]
            return tools.run(command, self.account.variables(RELEASE_ROLE), self.checkout.path)[1]

        self.checkout.write("config/countersign.toml", SETTINGS + "# Not this stage's file.\n")
        self.assertIn(f"{STACK} is released", release())
        self.checkout.write("config/staging.toml", SETTINGS)
        self.assertIn("run `make deploy` first", release())

    @ON_X86_64
    def test_a_released_stack_gains_a_domain_and_keeps_its_stage_and_its_sender(self):
        self.account.stacks.put(Stack(RELEASED, Stage="staging", Accounts="false"))
        settings = SETTINGS + 'providers.ses.from = "codes@example.com"\n'
        self.checkout.write("config/countersign.toml", settings)
        self.checkout.write(
            "samconfig.toml", 'version = 0.1\ndefault.deploy.parameters.region = "eu-north-1"\n'
        )
        output = self.deploy("PARAMETERS=" + " ".join(map("=".join, DOMAIN.items())))
        self.assertNotIn("new stack", output)
        self.assertIn("Now point auth.example.com at", output)
        stack = self.account.stacks.stack
        self.assertEqual((stack.ref("Stage"), stack.ref("Accounts")), ("staging", "false"))
        self.assertEqual(self.account.uploaded_settings(), settings)
        self.assertIn("MailEventsDestination", stack.resources)
        self.assertIn("point it at", self.checkout.make(self.variables, "smoke")[1])
        self.account.domain_is_pointed = True
        self.assertEqual(self.checkout.make(self.variables, "smoke")[0], 0)

    @ON_X86_64
    def test_a_binary_for_another_processor_is_not_uploaded(self):
        linker = self.checkout.script("wrong-cc", WRONG_LINKER)
        self.variables["CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_LINKER"] = linker
        self.assert_refused("is built for arm64")

    @ON_X86_64
    def test_make_dist_builds_for_the_archive_s_processor_whatever_this_machine_is(self):
        self.variables["RUSTC"] = self.checkout.script("arm-rustc", ARM_LAPTOP)
        status, output = self.checkout.make(self.variables, "dist", "TARGET=target")
        self.assertEqual(status, 0, output)
        with tarfile.open(self.checkout.path / "dist/countersign-0.1.0-x86_64.tar.gz") as archive:
            self.assertIn("countersign-0.1.0-x86_64/bin/countersign", archive.getnames())

    def test_bad_input_is_refused_before_the_build(self):
        self.assert_refused("DomainName needs CertificateArn", "PARAMETERS=DomainName=auth.example.com")
        self.assert_refused("Architecture must be one of", "ARCHITECTURE=aarch64")
        self.checkout.write("config/staging.toml", "allowed_contries = []\n")
        self.assert_refused("allowed_contries", "STAGE=staging")
        (self.checkout.path / "config/countersign.toml").unlink()
        self.assert_refused("there is no settings file")
        self.assertFalse((self.checkout.path / ".aws-sam").exists())
