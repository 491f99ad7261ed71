"""What a deployment needs to know of a settings file. `countersign` reads it, so that the two cannot disagree."""

import json
import os
import subprocess
import sys
from pathlib import Path

from deploy.errors import DeployError


def check(path: Path, countersign: Path, parameters: dict[str, str]) -> dict[str, str]:
    """Runs the functions' own start-up on the file, and gives the parameters that follow from it."""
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
    report = json.loads(checked.stdout)
    if checked.returncode:
        raise DeployError(f"the functions would not start with {path}: {report['error']['message']}")
    for warning in report["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    return {
        "SettingsFile": path.name,
        "SesSenderInSettings": json.dumps(report["namesSesSender"]),
        "AwsSmsInSettings": json.dumps(report["usesAwsSms"]),
    }
