"""What a deployment needs to know of a settings file."""

import codecs
import os
import subprocess
from pathlib import Path
from typing import Any

# Not tomllib: the functions read TOML 1.1, and it reads 1.0.
import tomli

from deploy.errors import DeployError


def check(path: Path, countersign: Path, parameters: dict[str, str]) -> None:
    """Runs the functions' own start-up on the file, under the variables that the stack will give them."""
    if not path.is_file():
        raise DeployError(f"there is no settings file {path}; `countersign init` writes one")
    variables = {
        "OTP_ENV": parameters["Stage"],
        "OTP_ACCOUNTS": parameters["Accounts"],
        "OTP_EMAIL_FROM": parameters["EmailFrom"],
    }
    command = [str(countersign), "config", "check", str(path)]
    if subprocess.run(command, env=os.environ | variables, check=False).returncode:
        raise DeployError(f"the functions would not start with {path}")


def read(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return tomli.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))


def names_ses_sender(path: Path) -> bool:
    return bool(read(path).get("providers", {}).get("ses", {}).get("from"))


def lists_aws_sms(path: Path) -> bool:
    channels = read(path).get("channels", {})
    tables = [channels, *channels.get("countries", {}).values()]
    return any("aws_sms" in table.get(channel, []) for table in tables for channel in ["sms", "voice"])
