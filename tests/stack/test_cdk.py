"""The CDK construct, synthesised by the real aws-cdk-lib."""

import json
import shutil
import unittest
import zipfile
from contextlib import ExitStack
from pathlib import Path

from deploy.revision import revision
from tests.stack import tools
from tests.stack.account import DOMAIN, OPERATOR, program
from tests.stack.template import EVERYTHING, STACK, Stack, arn
from tests.stack.unpacked import PROCESSOR, SETTINGS, Unpacked

APP = Path(__file__).with_name("cdk")


def described(stack):
    """Each resource as CloudFormation would make it. SAM names a layer after its content."""
    return {
        "Settings" if "LayerVersion" in it["Type"] else name: (
            *(it.get(key) for key in ["Type", "DeletionPolicy", "UpdateReplacePolicy"]),
            stack.properties(name),
        )
        for name, it in stack.resources.items()
    }


class Cdk(unittest.TestCase):
    def setUp(self):
        self.archive = Unpacked(self.enterContext(ExitStack()))

    def synthesise(self, parameters):
        props = {"archive": str(self.archive.path), "config": "config", "parameters": parameters}
        # Nothing listens there, and nothing is called.
        variables = tools.variables("http://127.0.0.1:0", OPERATOR) | {"NODE_PATH": str(APP / "node_modules")}
        return self.archive.run([shutil.which("node"), APP / "app.js", json.dumps(props)], variables)

    def test_it_gives_our_template_with_the_archive_s_code_and_the_team_s_settings(self):
        restored = {
            "RestoredTableStream": arn("dynamodb:{where}:table/restored/stream/1"),
            "Accounts": "false",
        }
        for parameters in [{}, EVERYTHING | DOMAIN | restored]:
            status, output = self.synthesise(parameters)
            self.assertEqual(status, 0, output)
            out = self.archive.project / "cdk.out"
            text = (out / f"{STACK}.template.json").read_text()
            ours = Stack(**parameters, Architecture=PROCESSOR, Revision=revision(config=self.archive.config))
            theirs = Stack(text)
            self.assertEqual(described(theirs), described(ours))
            self.assertEqual(theirs.outputs()["Revision"], ours.outputs()["Revision"])
            address = DOMAIN["DomainName"] if parameters else "Fn::ImportValue"
            self.assertIn(address, (out / "shop.template.json").read_text())
            self.assertNotRegex(text, "SMSVOICE|Fn::If")

            resources = json.loads(text)["Resources"]
            for name in ours.functions():
                package = zipfile.ZipFile(out / f"asset.{resources[name]['Properties']['CodeUri']['Key']}")
                self.assertEqual(package.read("bootstrap"), program(PROCESSOR, ours.binary(name).encode()))
            layer = zipfile.ZipFile(out / f"asset.{resources['Settings']['Properties']['ContentUri']['Key']}")
            self.assertEqual(layer.read("countersign.toml").decode(), SETTINGS)

    def test_bad_input_stops_the_synthesis(self):
        for parameters, cause in self.archive.spoilings():
            with self.subTest(cause):
                status, output = self.synthesise(parameters)
                self.assertEqual(status, 1)
                self.assertIn(cause, output)
                self.assertEqual(list(self.archive.project.glob("cdk.out/*")), [])
