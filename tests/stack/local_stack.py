"""The template, played on loopback: its variables, secrets, routes, table and stream filters."""

import json
import tempfile
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from deploy.revision import REPOSITORY
from tests.stack.loopback import client, fetch
from tests.stack.processes import Dev, Function
from tests.stack.recorder import Recorder
from tests.stack.template import EVERYTHING, REGION, Stack, passes

RSA_KEY = (
    rsa.generate_private_key(65537, 2048)
    .private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    .decode()
)
ROOT_SECRETS = ["OTP_SECRET", "OTP_API_KEY", "OTP_ADMIN_KEY"]
PROVIDER_SECRETS = ["OTP_VOICE_KEY", "OTP_TWILIO_COMPAT_KEY", "TELEGRAM_BOT_TOKEN", "TELEGRAM_WEBHOOK_SECRET"]
SETTINGS = """
allowed_countries = ["GB"]
limits = {{ per_target = [], per_ip = [] }}
clients.shop.redirect_uris = ["https://shop.example.com/callback"]
contexts.queued = {{ dispatch = "queued" }}
telegram = {{ base_url = "{telegram}", bot_username = "test_bot" }}
"""
AWS_HEADERS = {
    "Content-Type": "application/x-amz-json-1.0",
    "X-Amz-Date": "20260101T000000Z",
    "Authorization": "AWS4-HMAC-SHA256 Credential=dummy/20260101/us-east-1/dynamodb/aws4_request, "
    "SignedHeaders=host, Signature=dummy",
}


def sample(name):
    return json.loads((REPOSITORY / "events" / name).read_text())


class LocalStack:
    def __init__(self, cleanups, parameters=EVERYTHING, more_settings="", runtime=Function):
        self.stack, self.dev, self.runtime = Stack(**parameters), Dev(cleanups), runtime
        keys = self.dev.variables
        secrets = {
            self.stack.ref("RootSecret"): {name: keys[name] for name in ROOT_SECRETS}
            | {"OTP_RSA_KEY": RSA_KEY},
            self.stack.ref("ProviderSecret"): {name: keys[name] for name in PROVIDER_SECRETS},
            self.stack.ref("AuthSecret"): {name: keys[name] for name in ["OTP_TOTP_KEY", "OTP_USERS_KEY"]},
        }
        self.recorder = Recorder(cleanups, self.dev.url, secrets)
        self.settings = Path(cleanups.enter_context(tempfile.TemporaryDirectory())) / "countersign.toml"
        self.settings.write_text(SETTINGS.format(telegram=keys["OTP_TELEGRAM_URL"]) + more_settings)
        self.iterator = self.create_table()
        self.functions = {name: self.start(cleanups, name) for name in self.stack.functions()}

    def create_table(self):
        """A table beside the dev server's own, whose worker would otherwise take the jobs."""
        table = self.stack.properties("Table")
        keys = ["BillingMode", "AttributeDefinitions", "KeySchema", "GlobalSecondaryIndexes"]
        created = client("dynamodb", self.dev.url).create_table(
            TableName=self.stack.ref("Table"),
            StreamSpecification={"StreamEnabled": True, **table["StreamSpecification"]},
            **{key: table[key] for key in keys},
        )
        stream = {"StreamArn": created["TableDescription"]["LatestStreamArn"]}
        shard = self.streams("DescribeStream", **stream)["StreamDescription"]["Shards"][0]["ShardId"]
        start = self.streams("GetShardIterator", **stream, ShardId=shard, ShardIteratorType="TRIM_HORIZON")
        return start["ShardIterator"]

    def streams(self, operation, **request):
        """Not through boto3, which would turn the records' times and bytes into Python's."""
        headers = AWS_HEADERS | {"X-Amz-Target": f"DynamoDBStreams_20120810.{operation}"}
        return json.loads(fetch(self.dev.url, "POST", "/", headers, json.dumps(request))[2])

    def start(self, cleanups, name):
        variables = self.stack.properties(name)["Environment"]["Variables"] | {
            "OTP_CONFIG": str(self.settings),
            "AWS_ENDPOINT_URL": self.recorder.url,
            "AWS_REGION": REGION,
            "AWS_ACCESS_KEY_ID": name,
            "AWS_SECRET_ACCESS_KEY": "dummy",
        }
        return self.runtime(cleanups, self.stack.binary(name), variables)

    def request(self, method, path, headers=None, body=b"", function=None):
        """Gives what `function` answers, or else the function that the template routes to."""
        function = function or self.stack.route(method, path)
        assert function, f"the template has no route for {method} {path}"
        event = sample("otp-request-phone.json") | {"rawPath": path, "body": body.decode()}
        event["headers"] |= headers or {}
        event["requestContext"]["http"] |= {"method": method, "path": path}
        result = self.functions[function].invoke(event)
        return result["statusCode"], result["headers"], result.get("body", "").encode()

    def call(self, method, path, body=None, bearer=None, headers=None):
        """A request that must succeed."""
        headers = (headers or {}) | ({"authorization": f"Bearer {bearer}"} if bearer else {})
        text = body if isinstance(body, str) else "" if body is None else json.dumps(body)
        status, _, reply = self.request(method, path, headers, text.encode())
        assert status < 300, f"{method} {path}: {status} {reply}"
        return json.loads(reply or "null")

    def drain_stream(self):
        """Brings each worker the records that its filters pass, until no more come."""
        while True:
            batch = self.streams("GetRecords", ShardIterator=self.iterator)
            self.iterator = batch["NextShardIterator"]
            if not batch["Records"]:
                return
            for name, filters in self.stack.stream_filters().items():
                if records := [it for it in batch["Records"] if any(passes(f, it) for f in filters)]:
                    assert self.functions[name].invoke({"Records": records}) == {"batchItemFailures": []}
