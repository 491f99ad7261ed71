"""What a deployment needs to know of a settings file. `countersign` reads it, so that the two cannot disagree."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from deploy.errors import DeployError


def report(path: Path, countersign: Path, parameters: dict[str, str]) -> dict[str, Any]:
    """Runs the functions' own start-up on the file."""
    if not path.is_file():
        raise DeployError(f"there is no settings file {path}; `countersign init` writes one")
    variables = {
        "OTP_ENV": parameters["Stage"],
        "OTP_ACCOUNTS": parameters["Accounts"],
        "OTP_EMAIL_FROM": parameters["EmailFrom"],
    }
    command = [str(countersign), "config", "check", "--json", str(path)]
    checked = subprocess.run(command, env=os.environ | variables, stdout=subprocess.PIPE, check=False)
    if not checked.stdout:
        raise DeployError(f"{countersign} could not check {path}, for the reason above")
    found: dict[str, Any] = json.loads(checked.stdout)
    if checked.returncode:
        raise DeployError(f"the functions would not start with {path}: {found['error']['message']}")
    return found


def check(path: Path, countersign: Path, parameters: dict[str, str]) -> dict[str, str]:
    """Prints the file's warnings, and gives the parameters that follow from it."""
    found = report(path, countersign, parameters)
    for warning in found["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    return {
        "SettingsFile": path.name,
        "SesSenderInSettings": json.dumps(found["namesSesSender"]),
        "AwsSmsInSettings": json.dumps(found["usesAwsSms"]),
    }
