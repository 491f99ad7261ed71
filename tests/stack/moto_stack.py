"""Deploys into moto all of the template that it can create."""

import json
import logging

from moto.server import ThreadedMotoServer

from tests.stack.lambda_service import zipped
from tests.stack.loopback import client
from tests.stack.template import BUCKET, CODE_KEY, EVERYTHING, STACK, Stack

# Moto's CloudFormation has no model for these. They are left out, and a reference to one becomes plain text.
UNSUPPORTED = {
    "AWS::ApiGatewayV2::Api",
    "AWS::ApiGatewayV2::ApiMapping",
    "AWS::ApiGatewayV2::DomainName",
    "AWS::ApiGatewayV2::Integration",
    "AWS::ApiGatewayV2::Route",
    "AWS::ApiGatewayV2::Stage",
    "AWS::CloudWatch::Alarm",
    "AWS::SecretsManager::Secret",
    "AWS::SES::ConfigurationSet",
    "AWS::SES::ConfigurationSetEventDestination",
    "AWS::SNS::Subscription",
    "AWS::SNS::TopicPolicy",
}


def start(cleanups):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    cleanups.callback(server.stop)
    return f"http://127.0.0.1:{server.get_host_and_port()[1]}"


def deploy(url, **parameters):
    parameters = EVERYTHING | parameters
    stack = Stack(**parameters)
    absent = {name for name, it in stack.template["Resources"].items() if it["Type"] in UNSUPPORTED}

    def without_absent(node):
        match node:
            case {"Condition": str(condition)} if not stack.holds(condition):
                return None
            # CloudFormation drops such an entry from a list, and Moto leaves a null.
            case {"Fn::If": [condition, _, {"Ref": "AWS::NoValue"}]} if not stack.holds(condition):
                return None
            case {"Ref": name} | {"Fn::GetAtt": [name, _]} if name in absent:
                return stack.resolve(node)
            case {"Fn::Sub": str(text)} if any(f"${{{name}{end}" in text for name in absent for end in "}."):
                return stack.resolve(node)
            case dict():
                kept = {key: without_absent(value) for key, value in node.items() if key not in absent}
                return {key: value for key, value in kept.items() if value is not None}
            case list():
                return [value for value in map(without_absent, node) if value is not None]
        return node

    buckets = client("s3", url)
    buckets.create_bucket(Bucket=BUCKET)
    buckets.put_object(Bucket=BUCKET, Key=CODE_KEY, Body=zipped(b"old"))
    client("cloudformation", url).create_stack(
        StackName=STACK,
        TemplateBody=json.dumps(without_absent(stack.template)),
        Parameters=[{"ParameterKey": key, "ParameterValue": value} for key, value in parameters.items()],
        Capabilities=["CAPABILITY_IAM"],
    )
    return stack
