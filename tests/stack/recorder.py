"""A proxy in front of the dev server's AWS. It notes what IAM would be asked, and is Secrets Manager."""

import json
import re
from collections import defaultdict
from urllib.parse import parse_qs

from tests.stack.loopback import fetch, serve
from tests.stack.template import arn

IN_A_TRANSACTION = {
    "Put": "PutItem",
    "Update": "UpdateItem",
    "Delete": "DeleteItem",
    "ConditionCheck": "ConditionCheckItem",
}


class Recorder:
    def __init__(self, cleanups, upstream, secrets):
        self.upstream, self.secrets = upstream, secrets
        # By access key, and each function is given its own name for one.
        self.calls = defaultdict(set)
        self.service_down = None
        self.url = serve(cleanups, self.answer)

    def answer(self, method, path, headers, body):
        caller, service = re.search(r"Credential=(\w+)/\d+/[\w-]+/(\w+)/", headers["authorization"]).groups()
        operation = headers.get("x-amz-target", "").rpartition(".")[2]
        self.calls[caller].update(permissions(service, operation, method, path, body))
        if service == self.service_down:
            return 400, {}, b""
        if service == "secretsmanager":
            secret = json.dumps(self.secrets[json.loads(body)["SecretId"]])
            return 200, {}, json.dumps({"SecretString": secret}).encode()
        return fetch(self.upstream, method, path, headers, body)


def permissions(service, operation, method, path, body):
    if path.startswith("/v2/email/suppression/addresses/"):
        return [(f"ses:{method.capitalize()}SuppressedDestination", "*")]
    if service == "sns":
        form = parse_qs(body.decode())
        return [(f"sns:{form['Action'][0]}", form.get("TopicArn", form.get("PhoneNumber"))[0])]
    request = json.loads(body)
    match service, operation:
        case "secretsmanager", _:
            return [(f"secretsmanager:{operation}", request["SecretId"])]
        case "ses", _ if path == "/v2/email/outbound-emails":
            sender = request["FromEmailAddress"].rpartition("<")[2].rstrip(">")
            used = [f"identity/{sender}"]
            if "ConfigurationSetName" in request:
                used.append(f"configuration-set/{request['ConfigurationSetName']}")
            return [("ses:SendEmail", arn(f"ses:{{where}}:{it}")) for it in used]
        case "dynamodb", "TransactWriteItems":
            actions = [action for item in request["TransactItems"] for action in item.items()]
            return [on_table(IN_A_TRANSACTION[kind], it["TableName"]) for kind, it in actions]
        case "dynamodb", "BatchGetItem" | "BatchWriteItem":
            return [on_table(operation, table) for table in request["RequestItems"]]
        case "dynamodb", _:
            index = f"/index/{request['IndexName']}" if "IndexName" in request else ""
            return [on_table(operation, request["TableName"] + index)]
    return [(f"{service}:{operation or path}", "*")]


def on_table(operation, table):
    return f"dynamodb:{operation}", arn(f"dynamodb:{{where}}:table/{table}")
