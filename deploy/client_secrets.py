"""The secrets that OpenID Connect's clients need. Without one the `auth` function does not start."""

import json
from pathlib import Path

import boto3

from deploy import settings
from deploy.errors import DeployError
from deploy.revision import settings_file
from deploy.stack import DeployedStack

RSA_KEY = "OTP_RSA_KEY"
SECRETS = ["RootSecretArn", "ProviderSecretArn", "AuthSecretArn"]


def needed(parameters: dict[str, str], config: Path, countersign: Path) -> list[str]:
    path = settings_file(parameters["Stage"], config)
    # Which secrets are needed does not depend on the sender.
    return list(settings.report(path, countersign, parameters | {"EmailFrom": ""})["clientsSecrets"])


def check(name: str, names: list[str], afterwards: str) -> None:
    """Stops with the way to add each of `names` that the stack's secrets lack."""
    if not names:
        return
    outputs, manager = DeployedStack(name).outputs, boto3.client("secretsmanager")
    present: set[str] = set()
    for arn in filter(None, map(outputs.get, SECRETS)):
        present |= set(json.loads(manager.get_secret_value(SecretId=arn)["SecretString"]))
    steps = [
        f"run `countersign rotate-secret add-rsa --secret-id {outputs['RootSecretArn']}`"
        if it == RSA_KEY
        else f"add {it} to the secret {outputs.get('AuthSecretArn', outputs['ProviderSecretArn'])}"
        for it in names
        if it not in present
    ]
    if steps:
        raise DeployError(
            f"the clients in the settings lack a key; {', and '.join(steps)}; then {afterwards}"
        )
