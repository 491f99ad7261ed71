"""template.yaml as CloudFormation would see it: transformed by SAM, then with its references resolved."""

import json
import re
from functools import cache

from samtranslator.parser.parser import Parser
from samtranslator.translator.translator import Translator
from samtranslator.yaml_helper import yaml_parse

from deploy.revision import REPOSITORY
from tests.stack.loopback import session

STACK, REGION, ACCOUNT = "test", "us-east-1", "123456789012"
BUCKET, CODE_KEY = "artifacts", "code.zip"
EVERYTHING = {
    "TwilioCompat": "true",
    "EmailFrom": "codes@countersign.example",
    "AlarmEmail": "ops@example.com",
    "GitHubRepository": "acme/countersign",
}
ARNS = {
    "AWS::DynamoDB::Table": "dynamodb:{where}:table/{name}",
    "AWS::Lambda::Function": "lambda:{where}:function:{name}",
    "AWS::SecretsManager::Secret": "secretsmanager:{where}:secret:{name}",
    "AWS::SNS::Topic": "sns:{where}:{name}",
    "AWS::SQS::Queue": "sqs:{where}:{name}",
}
NO_VALUE = object()


@cache
def transformed(text):
    template = yaml_parse(text)
    for resource in template["Resources"].values():
        for key in {"CodeUri", "ContentUri"} & resource.get("Properties", {}).keys():
            resource["Properties"][key] = f"s3://{BUCKET}/{CODE_KEY}"
    return Translator({}, Parser(), boto_session=session()).translate(template, {})


def arn(rest):
    return "arn:aws:" + rest.replace("{where}", f"{REGION}:{ACCOUNT}")


class Stack:
    def __init__(self, text=None, **parameters):
        self.text = text or (REPOSITORY / "template.yaml").read_text()
        self.template = transformed(self.text)
        self.values = {name: spec["Default"] for name, spec in self.template["Parameters"].items()}
        self.values |= parameters | {
            "AWS::StackName": STACK,
            "AWS::StackId": arn(f"cloudformation:{{where}}:stack/{STACK}/1"),
            "AWS::Region": REGION,
            "AWS::AccountId": ACCOUNT,
            "AWS::Partition": "aws",
            "AWS::NoValue": NO_VALUE,
        }
        self.resources = {
            name: resource
            for name, resource in self.template["Resources"].items()
            if "Condition" not in resource or self.holds(resource["Condition"])
        }

    def holds(self, condition):
        return self.resolve(self.template["Conditions"][condition])

    def outputs(self):
        return {
            name: self.resolve(output["Value"])
            for name, output in self.template["Outputs"].items()
            if "Condition" not in output or self.holds(output["Condition"])
        }

    def broken_rules(self):
        return [
            assertion["AssertDescription"]
            for rule in self.template.get("Rules", {}).values()
            if self.resolve(rule["RuleCondition"])
            for assertion in rule["Assertions"]
            if not self.resolve(assertion["Assert"])
        ]

    def resolve_all(self):
        """Raises at a reference to a resource that was left out."""
        for name, resource in self.resources.items():
            self.properties(name)
            needed = resource.get("DependsOn", [])
            assert set([needed] if isinstance(needed, str) else needed) <= self.resources.keys(), name
        self.outputs()

    def properties(self, name):
        return self.resolve(self.resources[name].get("Properties", {}))

    def of_type(self, kind):
        return {name: self.properties(name) for name, it in self.resources.items() if it["Type"] == kind}

    def functions(self):
        return self.of_type("AWS::Lambda::Function")

    def binary(self, function):
        return self.resources[function]["Metadata"]["BuildProperties"]["Binary"]

    def named(self, value):
        """The resource whose reference or ARN is `value`."""
        (name,) = [it for it in self.resources if value in (self.ref(it), self.attribute(it, "Arn"))]
        return name

    def ref(self, name):
        if name in self.values:
            return self.values[name]
        if self.resources[name]["Type"] == "AWS::Lambda::LayerVersion":
            return arn(f"lambda:{{where}}:layer:{STACK}-settings:1")
        if self.resources[name]["Type"] in ("AWS::SecretsManager::Secret", "AWS::SNS::Topic"):
            return self.attribute(name, "Arn")
        return f"{STACK}-{name}"

    def attribute(self, name, attribute):
        own = arn(ARNS.get(self.resources[name]["Type"], "other:{name}").replace("{name}", f"{STACK}-{name}"))
        known = {"Arn": own, "StreamArn": f"{own}/stream/1", "ApiEndpoint": "https://api.example.com"}
        return known.get(attribute, f"{STACK}-{name}")

    def substitute(self, text, extra):
        def value(match):
            name = match[1]
            return str(
                extra.get(name) or (self.attribute(*name.split(".")) if "." in name else self.ref(name))
            )

        return re.sub(r"\$\{([^}]+)\}", value, text)

    def resolve(self, node):
        match node:
            case {"Ref": name}:
                return self.ref(name)
            case {"Fn::GetAtt": [name, attribute]}:
                return self.attribute(name, attribute)
            case {"Fn::Sub": str(text)}:
                return self.substitute(text, {})
            case {"Fn::Sub": [text, extra]}:
                return self.substitute(text, self.resolve(extra))
            case {"Fn::If": [condition, yes, no]}:
                return self.resolve(yes if self.holds(condition) else no)
            case {"Fn::Equals": [left, right]}:
                return self.resolve(left) == self.resolve(right)
            case {"Fn::Not": [inner]}:
                return not self.resolve(inner)
            case {"Fn::Or": conditions}:
                return any(self.resolve(conditions))
            case {"Fn::Select": [index, items]}:
                return self.resolve(items)[index]
            case {"Fn::Split": [separator, text]}:
                return self.resolve(text).split(separator)
            case dict():
                return {key: self.resolve(value) for key, value in node.items()}
            case list():
                return [value for value in map(self.resolve, node) if value is not NO_VALUE]
        return node

    def route(self, method, path):
        """The function that the gateway gives a request to, if any."""
        for route in self.of_type("AWS::ApiGatewayV2::Route").values():
            verb, pattern = route["RouteKey"].split()
            assert not pattern.endswith("/"), "API Gateway refuses such a key"
            pattern = re.sub(r"\{\w+\}", "[^/]+", pattern.replace(".", r"\.").replace("{proxy+}", ".*"))
            if verb in ("ANY", method) and re.fullmatch(pattern, path):
                integration = self.properties(self.named(route["Target"].removeprefix("integrations/")))
                return self.named(integration["IntegrationUri"])
        return None

    def stream_filters(self):
        return {
            self.named(it["FunctionName"]): [
                json.loads(f["Pattern"]) for f in it["FilterCriteria"]["Filters"]
            ]
            for it in self.of_type("AWS::Lambda::EventSourceMapping").values()
        }


def passes(pattern, value):
    """Lambda's event filtering, as far as the template uses it."""
    if isinstance(pattern, dict):
        return all(key in value and passes(inner, value[key]) for key, inner in pattern.items())
    return any(value.startswith(it["prefix"]) if isinstance(it, dict) else value == it for it in pattern)
