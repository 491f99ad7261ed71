"""What `make deploy` makes of its parameters."""

import unittest

from deploy.errors import DeployError
from deploy.parameters import parse, resolve
from tests.stack.account import DOMAIN
from tests.stack.template import REGION

CERTIFICATE = f"CertificateArn={DOMAIN['CertificateArn']}"


class Parameters(unittest.TestCase):
    def test_a_wrong_one_is_refused_with_its_cause(self):
        for words, cause in [
            ("EmailForm=a@example.com", "did you mean EmailFrom"),
            ("EmailFrom", "Name=value"),
            ("EmailFrom=example.com", "EmailFrom must match"),
            ("Stage=prod", "one of production, staging"),
            ("Burst=many", "a number"),
            ("Burst=0", "at least 1"),
            ("MinConversionPercent=101", "at most 100"),
            ("PublicUrl=auth.example.com", "https://"),
            ("GitHubRepository=acme/*", "owner/name"),
            ("Revision=1", "cannot be given"),
            (CERTIFICATE, "needs DomainName"),
            (f"DomainName=https://auth.example.com {CERTIFICATE}", "a host name"),
            (f"DomainName=auth.example.com {CERTIFICATE.replace(REGION, 'eu-west-2')}", "is in eu-west-2"),
        ]:
            with self.subTest(words), self.assertRaisesRegex(DeployError, cause):
                resolve(parse(words.split()), {}, REGION)

    def test_one_that_is_left_out_keeps_its_value_and_completes_a_pair(self):
        values = resolve({"DomainName": "id.example.com"}, DOMAIN | {"Architecture": "arm64"}, REGION)
        self.assertEqual(
            (values["Architecture"], values["CertificateArn"]), ("arm64", DOMAIN["CertificateArn"])
        )
        with self.assertRaisesRegex(DeployError, "needs DomainName"):
            resolve({"DomainName": ""}, DOMAIN, REGION)

    def test_sam_s_spellings_are_taken(self):
        words = ['A=""', "B=", "ParameterKey=C,ParameterValue=1", 'D="Acme <a@example.com>"']
        self.assertEqual(parse(words), {"A": "", "B": "", "C": "1", "D": "Acme <a@example.com>"})
