"""An AWS account on loopback, for the real deployment tools. The built binaries answer behind its gateway."""

import io
import json
import re
import struct
import zipfile
from urllib.parse import parse_qsl, urlsplit

from samtranslator.yaml_helper import yaml_parse

from tests.stack import lambda_service, tools
from tests.stack.cloudformation_service import CloudFormation
from tests.stack.iam import Role
from tests.stack.lambda_service import HostedFunction, Refusal
from tests.stack.loopback import serve

DOMAIN = {
    "DomainName": "auth.example.com",
    "CertificateArn": "arn:aws:acm:us-east-1:123456789012:certificate/1234",
}
# Access keys. The first is held to the template's ReleaseRole, and the second may do anything.
RELEASE_ROLE, OPERATOR = "release", "operator"


def program(architecture, content):
    """An ELF header is all that the tools read of a binary."""
    machine = {"x86_64": 62, "arm64": 183}[architecture]
    fields = struct.pack("<HHIQQQIHHHHHH", 2, machine, 1, 0, 0, 0, 0, 64, 56, 0, 64, 0, 0)
    return b"\x7fELF\x02\x01\x01" + bytes(9) + fields + content


class Account:
    def __init__(self, cleanups, local):
        self.local, self.functions, self.objects, self.denied = local, {}, {}, []
        self.domain_is_pointed, self.requests_until_stage_is_ready = False, 0
        # Those that requests were signed for.
        self.regions = set()
        self.url = serve(cleanups, self.answer)
        self.gateway_url, self.domain_url = serve(cleanups, self.gateway), serve(cleanups, self.domain)
        self.stacks = CloudFormation(
            lambda url: self.objects[urlsplit(url).path], self.host, self.to_loopback
        )

    def variables(self, caller):
        return tools.variables(self.url, caller)

    def host(self, stack):
        names = {it["FunctionName"]: logical_id for logical_id, it in stack.functions().items()}
        self.functions = {
            name: HostedFunction(stack, it, f"{self.url}/code/{name}") for name, it in names.items()
        }

    def to_loopback(self, output):
        gateway, domain = self.local.stack.attribute("Api", "ApiEndpoint"), f"https://{DOMAIN['DomainName']}"
        return {gateway: self.gateway_url, domain: self.domain_url}.get(output, output)

    def code(self):
        return {name: function.bootstrap() for name, function in self.functions.items()}

    def uploaded(self, resource, location, name):
        url = yaml_parse(self.stacks.stack.text)["Resources"][resource]["Properties"][location]
        return zipfile.ZipFile(io.BytesIO(self.objects[url.removeprefix("s3:/")])).read(name)

    def uploaded_code(self, function):
        return self.uploaded(function, "CodeUri", "bootstrap")

    def uploaded_settings(self):
        path = self.stacks.stack.properties("Hooks")["Environment"]["Variables"]["OTP_CONFIG"]
        return self.uploaded("Settings", "ContentUri", path.removeprefix("/opt/")).decode()

    def gateway(self, method, path, headers, body):
        if self.requests_until_stage_is_ready:
            self.requests_until_stage_is_ready -= 1
            return 404, {}, b'{"message":"Not Found"}'
        routed = self.stacks.stack.route(method, path)
        if not any(it.logical_id == routed and it.starts() for it in self.functions.values()):
            return 500, {}, b'{"message":"Internal Server Error"}'
        return self.local.request(method, path, headers, body)

    def domain(self, *request):
        return self.gateway(*request) if self.domain_is_pointed else (404, {}, b"another site")

    def invoke(self, logical_id, event):
        return self.local.functions[logical_id].invoke(event)

    def answer(self, method, path, headers, body):
        if path.startswith("/code/"):
            return 200, {}, self.functions[path.removeprefix("/code/")].code
        scope = re.search(r"Credential=(\w+)/\d+/([\w-]+)/(\w+)/", headers["authorization"])
        caller, region, service = scope.groups()
        self.regions.add(region)

        def authorize(action, resource):
            if caller != OPERATOR and not Role(self.stacks.stack, "ReleaseRole").allows(action, resource):
                self.denied.append(action)
                raise Refusal(403, "AccessDeniedException", f"not authorized to perform {action}")

        match service, method:
            case "lambda", _:
                return lambda_service.answer(self.functions, authorize, self.invoke, method, path, body)
            case "cloudformation", _:
                return self.stacks.answer(authorize, dict(parse_qsl(body.decode(), keep_blank_values=True)))
            case "secretsmanager", _ if caller == OPERATOR:
                secret = json.dumps(self.local.recorder.secrets[json.loads(body)["SecretId"]])
                return 200, {}, json.dumps({"SecretString": secret}).encode()
            case "s3", "PUT" if caller == OPERATOR:
                self.objects[path] = body
                return 200, {}, b""
            case "s3", "HEAD" if caller == OPERATOR:
                return 200 if path in self.objects else 404, {}, b""
        self.denied.append(f"{service}: {method} {path}")
        return 403, {}, b""
