"""The template's conditions, evaluated for the stacks that teams make."""

import json
import unittest
from contextlib import ExitStack

from deploy.parameters import resolve
from tests.stack import flows
from tests.stack.account import DOMAIN
from tests.stack.iam import Role
from tests.stack.local_stack import LocalStack
from tests.stack.template import EVERYTHING, REGION, Stack


def stack_with(**parameters):
    stack = Stack(**resolve(parameters, {}, REGION))
    stack.resolve_all()
    return stack


def variable(stack, name):
    (value,) = {it["Environment"]["Variables"][name] for it in stack.functions().values()}
    return value


def services(stack):
    return {it["Type"].split("::")[1] for it in stack.resources.values()}


class Conditions(unittest.TestCase):
    def test_by_default_there_is_no_mail_and_no_domain(self):
        stack = stack_with()
        self.assertNotIn("SES", services(stack))
        self.assertEqual([name for name in stack.resources if "Mail" in name or "Domain" in name], [])
        self.assertEqual(variable(stack, "OTP_PUBLIC_URL"), stack.attribute("Api", "ApiEndpoint"))
        self.assertEqual(stack.outputs()["ApiUrl"], stack.attribute("Api", "ApiEndpoint"))
        self.assertEqual(variable(stack, "OTP_CONFIG"), "/opt/countersign.toml")

    def test_a_sender_brings_ses_and_its_events(self):
        stack = stack_with(EmailFrom="Acme <codes@example.com>")
        self.assertIn("SES", services(stack))
        self.assertEqual(variable(stack, "OTP_SES_CONFIGURATION_SET"), stack.ref("MailConfiguration"))
        self.assertEqual(stack.named(stack.properties("HooksMail")["Endpoint"]), "Hooks")

    def test_without_mail_a_phone_is_verified_and_an_address_is_sent_nothing(self):
        local = LocalStack(self.enterContext(ExitStack()), {})
        self.assertIn("proof", flows.prove(local, phone=next(flows.phones), context="signup"))
        body = json.dumps({"email": "ana@example.com", "context": "signup"}).encode()
        self.assertGreaterEqual(local.request("POST", "/functions/v1/otp-request", body=body)[0], 400)
        self.assertNotIn("ses:SendEmail", dict(local.recorder.calls["OtpRequest"]))

    def test_a_sender_in_the_settings_can_send_even_if_the_stack_is_not_told(self):
        local = LocalStack(self.enterContext(ExitStack()), {}, 'providers.ses.from = "codes@example.com"\n')
        self.assertIn("proof", flows.prove(local, email="ana@example.com", context="signup"))
        role = Role.of_function(local.stack, "OtpRequest")
        self.assertEqual([it for it in local.recorder.calls["OtpRequest"] if not role.allows(*it)], [])

    def test_an_own_domain_is_the_address_and_the_issuer(self):
        stack = stack_with(**DOMAIN)
        self.assertEqual(variable(stack, "OTP_PUBLIC_URL"), "https://auth.example.com")
        self.assertEqual(stack.outputs()["ApiUrl"], "https://auth.example.com")
        self.assertEqual(stack.named(stack.properties("ApiMapping")["Stage"]), "ApiStage")

    def test_a_public_url_is_the_issuer_with_or_without_a_domain(self):
        for domain in [{}, DOMAIN]:
            stack = stack_with(PublicUrl="https://cdn.example.com", **domain)
            self.assertEqual(variable(stack, "OTP_PUBLIC_URL"), "https://cdn.example.com")

    def test_the_template_itself_refuses_half_of_a_pair(self):
        self.assertEqual(Stack().broken_rules() + Stack(**DOMAIN).broken_rules(), [])
        for name, value in DOMAIN.items():
            self.assertRegex(Stack(**{name: value}).broken_rules()[0], f"^{name} needs")

    def test_arm64_reaches_every_function(self):
        functions = stack_with(**EVERYTHING, Architecture="arm64").functions().values()
        self.assertEqual({tuple(it["Architectures"]) for it in functions}, {("arm64",)})

    def test_the_release_role_trusts_either_spelling_of_a_repository(self):
        for repository in ["acme/auth", "acme@1234/auth@5678"]:
            role = stack_with(GitHubRepository=repository, Stage="staging").properties("ReleaseRole")
            trusted = role["AssumeRolePolicyDocument"]["Statement"][0]["Condition"]["StringEquals"]
            subject = trusted["token.actions.githubusercontent.com:sub"]
            self.assertEqual(subject, f"repo:{repository}:environment:staging")
