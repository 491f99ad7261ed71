"""OpenTofu and the real AWS provider, against Moto on loopback."""

import io
import json
import os
import shutil
import unittest
import zipfile
from contextlib import ExitStack
from urllib.parse import urlsplit

from tests.stack import moto_stack, tools
from tests.stack.account import OPERATOR, program
from tests.stack.loopback import client
from tests.stack.template import STACK, Stack
from tests.stack.unpacked import PROCESSOR, SETTINGS, Unpacked

ROOT_MODULE = """
variable "parameters" { type = map(string) }

provider "aws" {
  s3_use_path_style       = true
  skip_metadata_api_check = true
}

module "countersign" {
  source     = "./%(archive)s/deploy/terraform"
  archive    = "./%(archive)s"
  config     = "./config"
  name       = "%(name)s"
  parameters = var.parameters
}
"""


class Module(unittest.TestCase):
    def setUp(self):
        cleanups = self.enterContext(ExitStack())
        self.moto, self.archive = moto_stack.start(cleanups), Unpacked(cleanups)
        self.assertTrue(shutil.which("tofu"), "put OpenTofu on the path")

    def tofu(self, *arguments, parameters=None):
        variables = tools.variables(self.moto, OPERATOR) | {"TF_VAR_parameters": json.dumps(parameters or {})}
        # The provider puts the account's id before S3 Control's host. As its proxy, Moto gets those calls too.
        variables |= dict.fromkeys(["HTTP_PROXY", "http_proxy"], self.moto)
        return self.archive.run([shutil.which("tofu"), *arguments], variables | {"TF_CLI_ARGS": "-no-color"})

    def succeed(self, *arguments, **more):
        status, output = self.tofu(*arguments, **more)
        self.assertEqual(status, 0, output)
        return output

    def initialise(self):
        text = ROOT_MODULE % {"archive": self.archive.path.name, "name": STACK}
        (self.archive.project / "main.tf").write_text(text)
        plugins = os.environ.get("TOFU_PLUGINS")
        self.succeed("init", *([f"-plugin-dir={plugins}"] if plugins else []))

    def plan(self, **parameters):
        self.succeed("plan", "-out=plan", parameters=parameters)
        changes = json.loads(self.succeed("show", "-json", "plan"))["resource_changes"]
        return {it["address"].removeprefix("module.countersign."): it["change"] for it in changes}

    def test_it_uploads_what_the_planned_stack_names_and_changed_settings_replace_only_theirs(self):
        self.initialise()
        self.succeed("validate")
        self.succeed("fmt", "-check", self.archive.path / "deploy/terraform")
        self.assertEqual(self.plan()["aws_cloudformation_stack.this"]["actions"], ["create"])

        # Moto's CloudFormation cannot make this stack, so all else is applied.
        self.succeed("apply", "-auto-approve", "-exclude=module.countersign.aws_cloudformation_stack.this")
        planned = self.plan()["aws_cloudformation_stack.this"]["after"]
        url = urlsplit(planned["template_url"])
        bucket = url.hostname.split(".")[0]

        def uploaded(key):
            key = key.removeprefix(f"s3://{bucket}/")
            return client("s3", self.moto).get_object(Bucket=bucket, Key=key)["Body"].read()

        def unzipped(key, name):
            return zipfile.ZipFile(io.BytesIO(uploaded(key))).read(name)

        text = uploaded(url.path.removeprefix("/")).decode()
        stack, resources = Stack(text, **planned["parameters"]), json.loads(text)["Resources"]
        stack.resolve_all()
        self.assertEqual(planned["parameters"].keys(), stack.template["Parameters"].keys())
        self.assertEqual(stack.resources.keys(), Stack().resources.keys())
        for name in stack.functions():
            code = unzipped(resources[name]["Properties"]["CodeUri"], "bootstrap")
            self.assertEqual(code, program(PROCESSOR, stack.binary(name).encode()))
        settings = unzipped(resources["Settings"]["Properties"]["ContentUri"], "countersign.toml")
        self.assertEqual(settings.decode(), SETTINGS)

        (self.archive.config / "countersign.toml").write_text(SETTINGS + 'app_name = "Shop"\n')
        replaced = [name for name, it in self.plan().items() if it["actions"] == ["create", "delete"]]
        self.assertCountEqual(replaced, ["aws_s3_object.settings", "aws_s3_object.template"])

    def test_bad_input_stops_the_plan(self):
        for parameters, cause in self.archive.spoilings():
            with self.subTest(cause):
                self.initialise()
                status, output = self.tofu("plan", parameters=parameters)
                self.assertEqual(status, 1)
                self.assertIn(cause, " ".join(output.split()))
