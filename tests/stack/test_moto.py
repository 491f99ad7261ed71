"""The template in moto."""

import json
import subprocess
import unittest
from contextlib import ExitStack

from moto.cloudformation.parsing import resource_class_from_type

from deploy.revision import REPOSITORY
from tests.stack import moto_stack
from tests.stack.loopback import client
from tests.stack.moto_stack import UNSUPPORTED
from tests.stack.processes import BINARIES
from tests.stack.template import STACK

SETTINGS = REPOSITORY / "config/countersign.toml"


class Moto(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.url = moto_stack.start(cls.enterClassContext(ExitStack()))
        cls.stack = moto_stack.deploy(cls.url)

    def test_moto_creates_all_but_the_types_that_it_lacks(self):
        created = client("cloudformation", self.url).list_stack_resources(StackName=STACK)
        wanted = [name for name, it in self.stack.resources.items() if it["Type"] not in UNSUPPORTED]
        self.assertCountEqual([it["LogicalResourceId"] for it in created["StackResourceSummaries"]], wanted)
        with self.assertLogs("moto"):
            self.assertEqual([kind for kind in UNSUPPORTED if resource_class_from_type(kind)], [])

    def test_doctor_passes_the_stack_s_table_until_its_ttl_is_turned_off(self):
        tables = client("dynamodb", self.url)
        [table] = tables.list_tables()["TableNames"]
        credentials = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"}
        variables = credentials | {"AWS_ENDPOINT_URL": self.url, "AWS_REGION": tables.meta.region_name}

        def unwell(ttl_is_on):
            # Moto's CloudFormation passes over the template's TTL.
            expiry = {"AttributeName": "ttl", "Enabled": ttl_is_on}
            tables.update_time_to_live(TableName=table, TimeToLiveSpecification=expiry)
            command = [BINARIES / "countersign", "doctor", "--json", "--table", table, "--config", SETTINGS]
            report = subprocess.run(command, env=variables, capture_output=True, timeout=120, check=False)
            findings = json.loads(report.stdout)["findings"]
            of_table = [it for it in findings if it["check"].startswith("table")]
            self.assertGreaterEqual(len(of_table), 3)
            return [it["check"] for it in of_table if it["status"] != "ok"]

        self.assertEqual(unwell(ttl_is_on=True), [])
        self.assertEqual(unwell(ttl_is_on=False), ["table.ttl"])
