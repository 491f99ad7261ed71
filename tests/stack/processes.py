"""The built binaries: the dev server, and a function behind the Lambda Runtime API."""

import json
import os
import queue
import re
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

from deploy.revision import REPOSITORY
from tests.stack.loopback import fetch, serve

BINARIES = REPOSITORY / os.environ.get("CARGO_TARGET_DIR", "target") / "debug"
PATIENCE = 60


class Process:
    def __init__(self, cleanups, arguments, variables):
        self.log = Path(cleanups.enter_context(tempfile.TemporaryDirectory())) / "log"
        with self.log.open("wb") as log:
            command = [BINARIES / arguments[0], *arguments[1:]]
            # Not in the checkout, where `dev` would take up config/countersign.toml.
            self.process = subprocess.Popen(
                command, cwd=self.log.parent, env=variables, stdout=log, stderr=log
            )
        cleanups.callback(self.process.wait)
        cleanups.callback(self.process.kill)

    def until(self, get):
        deadline = time.monotonic() + PATIENCE
        while not (value := get()):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.005)
        return value


class Dev(Process):
    def __init__(self, cleanups):
        super().__init__(cleanups, ["countersign", "dev", "--port", "0"], {})
        self.url = self.until(lambda: re.search(r"(http://127\.0\.0\.1:\d+)\D", self.log.read_text()))[1]
        self.variables = self.get("/dev/env")

    def get(self, path):
        return json.loads(fetch(self.url, "GET", path)[2])

    def last_code(self):
        texts = [message["text"] for message in self.get("/dev/messages")]
        return re.findall(r"\b\d{6}\b", "\n".join(texts))[-1]


class Function(Process):
    def __init__(self, cleanups, binary, variables):
        self.events, self.results = queue.SimpleQueue(), queue.SimpleQueue()
        runtime = {
            "AWS_LAMBDA_RUNTIME_API": serve(cleanups, self.runtime_api).removeprefix("http://"),
            "AWS_LAMBDA_FUNCTION_NAME": binary,
            "AWS_LAMBDA_FUNCTION_MEMORY_SIZE": "256",
            "AWS_LAMBDA_FUNCTION_VERSION": "1",
        }
        super().__init__(cleanups, [binary], variables | runtime)

    def runtime_api(self, method, _path, _headers, body):
        if method == "POST":
            self.results.put(json.loads(body))
            return 202, {}, b""
        headers = {
            "lambda-runtime-aws-request-id": str(uuid.uuid4()),
            "lambda-runtime-deadline-ms": "4102444800000",
            "lambda-runtime-invoked-function-arn": "arn:aws:lambda:us-east-1:123456789012:function:test",
        }
        return 200, headers, json.dumps(self.events.get()).encode()

    def invoke(self, event):
        self.events.put(event)
        self.until(self.results.qsize)
        result = self.results.get()
        assert "errorType" not in (result or {}), result
        return result
