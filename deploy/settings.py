"""What a deployment needs to know of a settings file."""

import codecs
import os
import subprocess
from pathlib import Path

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


def names_ses_sender(path: Path) -> bool:
    content = path.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    settings = tomli.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    return bool(settings.get("providers", {}).get("ses", {}).get("from"))
