"""A stack made from a released template must update in place. Never change the files released-template*.yaml."""

import unittest
from pathlib import Path

from cfnlint.schema import PROVIDER_SCHEMA_MANAGER

from tests.stack.account import DOMAIN
from tests.stack.template import EVERYTHING, REGION, Stack

RELEASED = Path(__file__).with_name("released-template.yaml").read_text()
RELEASED_SECOND = Path(__file__).with_name("released-template-2.yaml").read_text()
MAIL = ["MailEvents", "MailEventsPolicy", "MailConfiguration", "MailEventsDestination"]
MAIL += ["HooksMail", "HooksMailPermission"]


def fixed_properties(kind):
    """Those whose change replaces a resource, by AWS's own schemas."""
    schema = PROVIDER_SCHEMA_MANAGER.get_resource_schema(REGION, kind).schema
    paths = schema.get("createOnlyProperties", []) + schema.get("conditionalCreateOnlyProperties", [])
    return {path.split("/")[2] for path in paths}


def replaced_or_removed(old, new):
    def survives(name, kind):
        if new.resources.get(name, {}).get("Type") != kind:
            return False
        before, after = old.properties(name), new.properties(name)
        # A new value would wipe the keys that a team has added.
        values = {"SecretString", "GenerateSecretString"}
        return all(before.get(key) == after.get(key) for key in fixed_properties(kind) | values)

    # A layer is replaced whenever the settings change, and holds nothing else.
    kinds = {name: it["Type"] for name, it in old.resources.items() if "LayerVersion" not in it["Type"]}
    return [name for name, kind in kinds.items() if not survives(name, kind)]


class Update(unittest.TestCase):
    def test_nothing_is_replaced(self):
        for before, added in [
            (EVERYTHING, {}),
            (EVERYTHING | {"Stage": "staging", "PublicUrl": "https://cdn.example.com"}, DOMAIN),
            ({}, {"SesSenderInSettings": "true"}),
        ]:
            with self.subTest(before):
                self.assertEqual(replaced_or_removed(Stack(RELEASED, **before), Stack(**before, **added)), [])

    def test_nothing_of_the_second_release_is_replaced_and_its_outputs_stay(self):
        for parameters in [{}, EVERYTHING | DOMAIN | {"AwsSmsInSettings": "true"}]:
            old, new = Stack(RELEASED_SECOND, **parameters), Stack(**parameters)
            self.assertEqual(replaced_or_removed(old, new), [])
            self.assertLessEqual(old.outputs().items(), new.outputs().items())

    def test_a_stack_with_no_sender_loses_only_what_mail_needs(self):
        self.assertCountEqual(replaced_or_removed(Stack(RELEASED), Stack()), MAIL)

    def test_a_changed_key_would_be_noticed(self):
        changed = RELEASED.replace("{ AttributeName: sk, KeyType", "{ AttributeName: other, KeyType")
        self.assertEqual(replaced_or_removed(Stack(RELEASED), Stack(changed)), ["Table"])

    def test_parameters_and_outputs_keep_their_values(self):
        old, new = Stack(RELEASED, **EVERYTHING), Stack(**EVERYTHING)
        self.assertEqual({name: new.values.get(name) for name in old.values}, old.values)
        self.assertLessEqual(old.outputs().items(), new.outputs().items())
