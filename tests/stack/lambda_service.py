"""A stand-in for Lambda's API. It holds the template's functions, and refuses what Lambda refuses."""

import base64
import hashlib
import io
import json
import zipfile

ACTIONS = {
    ("GET", ""): "GetFunction",
    ("GET", "configuration"): "GetFunctionConfiguration",
    ("PUT", "configuration"): "UpdateFunctionConfiguration",
    ("PUT", "code"): "UpdateFunctionCode",
    ("POST", "invocations"): "InvokeFunction",
}
CRASH = b"crashes at start"


class Refusal(Exception):
    def __init__(self, status, code, message):
        self.status, self.code, self.message = status, code, message


def zipped(bootstrap):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("bootstrap"), bootstrap)
    return buffer.getvalue()


class HostedFunction:
    def __init__(self, stack, logical_id, code_url):
        properties = stack.properties(logical_id)
        self.logical_id, self.code_url, self.code = logical_id, code_url, zipped(b"old")
        self.arn = stack.attribute(logical_id, "Arn")
        copied = ["FunctionName", "Architectures", "MemorySize", "Timeout", "Runtime", "Role", "Environment"]
        self.settings = {key: properties[key] for key in copied} | {
            "FunctionArn": self.arn,
            "Layers": [{"Arn": layer} for layer in properties["Layers"]],
            "LoggingConfig": properties["LoggingConfig"],
            "TracingConfig": {"Mode": "PassThrough"},
            "Description": "",
            "Version": "$LATEST",
            "State": "Active",
        }
        # How many more looks will find the last update still in progress.
        self.busy_for, self.update_takes = 0, 0
        self.refused_uploads = set()
        self.uploads = 0

    def bootstrap(self):
        return zipfile.ZipFile(io.BytesIO(self.code)).read("bootstrap")

    def starts(self):
        return CRASH not in self.bootstrap()

    def configuration(self):
        digest = base64.b64encode(hashlib.sha256(self.code).digest()).decode()
        status = "InProgress" if self.busy_for else "Successful"
        return self.settings | {"CodeSha256": digest, "LastUpdateStatus": status}

    def look(self):
        configuration = self.configuration()
        self.busy_for = max(0, self.busy_for - 1)
        return configuration

    def begin_update(self):
        if self.busy_for:
            raise Refusal(409, "ResourceConflictException", f"An update is in progress for {self.arn}")
        self.busy_for = self.update_takes

    def answer(self, action, request):
        match action:
            case "GetFunction":
                return {"Configuration": self.look(), "Code": {"Location": self.code_url}}
            case "GetFunctionConfiguration":
                return self.look()
            case "UpdateFunctionConfiguration":
                self.begin_update()
                layers = {"Layers": [{"Arn": it} for it in request["Layers"]]} if "Layers" in request else {}
                self.settings |= request | layers
            case "UpdateFunctionCode":
                self.uploads += 1
                if self.uploads in self.refused_uploads:
                    raise Refusal(400, "CodeStorageExceededException", "Code storage limit exceeded.")
                self.begin_update()
                self.code = base64.b64decode(request["ZipFile"])
                self.settings["Architectures"] = request.get("Architectures", self.settings["Architectures"])
        return self.configuration()


def answer(functions, authorize, invoke, method, path, body):
    _version, _collection, name, *rest = path.partition("?")[0].strip("/").split("/") + [""]
    action = ACTIONS.get((method, rest[0] if rest else ""), f"{method} {path}")
    try:
        if name not in functions:
            raise Refusal(404, "ResourceNotFoundException", f"Function not found: {name}")
        function, request = functions[name], json.loads(body or "{}")
        authorize(f"lambda:{action}", function.arn)
        if request.get("Publish"):
            authorize("lambda:PublishVersion", function.arn)
        if action != "InvokeFunction":
            return 200, {}, json.dumps(function.answer(action, request)).encode()
        if function.starts():
            return 200, {}, json.dumps(invoke(function.logical_id, request)).encode()
        return 200, {"X-Amz-Function-Error": "Unhandled"}, b'{"errorType": "Runtime.ExitError"}'
    except Refusal as refusal:
        reply = json.dumps({"message": refusal.message}).encode()
        return refusal.status, {"x-amzn-ErrorType": refusal.code}, reply
