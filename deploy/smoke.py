"""Asks each function for a reply that only its own code gives. It needs no key and sends no message."""

import argparse
import json
import time
import urllib.error
import urllib.request
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

from deploy import region
from deploy.errors import DeployError
from deploy.exits import exit_on_failure
from deploy.stack import DeployedStack

# In seconds. A new stage, its name in DNS and a new role each take a moment to reach all of AWS.
PAUSES = [1, 2, 4, 8, 15, 30]


class Probe(NamedTuple):
    path: str
    body: dict[str, str] | None
    status: int
    # The gateway's own refusals have the same statuses, but not this text.
    text: str


PROBES = {
    "otp-request": Probe("/functions/v1/otp-request", {}, 400, "OTP_BAD_REQUEST"),
    # "Not found" is the table's answer, so this proves the role and the table too.
    "otp-verify": Probe(
        "/functions/v1/otp-verify", {"challengeId": str(uuid.uuid4()), "code": "000000"}, 404, "OTP_NOT_FOUND"
    ),
    "hooks": Probe("/receipts/ses", {}, 403, "AUTH_FORBIDDEN"),
    "auth": Probe("/auth/me", None, 401, "AUTH_INVALID_TOKEN"),
    "admin": Probe("/admin/challenges/search", {}, 401, "AUTH_INVALID_TOKEN"),
    "twilio-compat": Probe(f"/v2/Services/VA{'0' * 32}/Verifications", {}, 401, "20003"),
}


def route_fault(api_url: str, probe: Probe) -> str | None:
    body = None if probe.body is None else json.dumps(probe.body).encode()
    request = urllib.request.Request(api_url + probe.path, body, {"Content-Type": "application/json"})
    try:
        reply = urllib.request.urlopen(request, timeout=30)
    except urllib.error.HTTPError as refusal:
        reply = refusal
    except OSError as error:
        return f"{probe.path}: {error}"
    with reply:
        text = reply.read().decode(errors="replace")
    if reply.status == probe.status and probe.text in text:
        return None
    return f"{probe.path} gave {reply.status} {text[:200]}"


def worker_fault(lambda_client: Any, function: str) -> str | None:
    reply = lambda_client.invoke(FunctionName=function, Payload=json.dumps({"Records": []}))
    text = reply["Payload"].read().decode(errors="replace")
    return None if "batchItemFailures" in text else f"{function} gave {text[:200]}"


def fault(stack: DeployedStack, api_url: str, function: str) -> str | None:
    if probe := PROBES.get(stack.short_name(function)):
        return route_fault(api_url, probe)
    return worker_fault(stack.lambda_client, function)


def run(stack: DeployedStack, api_url: str, before_each: Callable[[], None] = lambda: None) -> None:
    faults = []
    for function in stack.functions:
        before_each()
        if found := fault(stack, api_url, function):
            faults.append(found)
    if faults:
        if "DomainTarget" in stack.outputs and api_url == stack.outputs["ApiUrl"]:
            faults.append(f"If the domain is not reached, point it at {stack.outputs['DomainTarget']}.")
        raise DeployError(f"the smoke test failed at {api_url}:\n" + "\n".join(faults))


def run_patiently(stack: DeployedStack, api_url: str) -> None:
    """For a stack that has just been made or changed."""
    for pause in PAUSES:
        try:
            return run(stack, api_url)
        except DeployError:
            print(f"Not every function answers yet. Trying again in {pause} s.", flush=True)
            time.sleep(pause)
    return run(stack, api_url)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stack")
    name = parser.parse_args().stack
    with exit_on_failure(name):
        region.choose()
        stack = DeployedStack(name)
        run(stack, stack.outputs["ApiUrl"])
    print(f"{name} answers at {stack.outputs['ApiUrl']}")


if __name__ == "__main__":
    main()
