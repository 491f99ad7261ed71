"""Runs the real deployment tools, cut off from the shell's AWS account."""

import os
import subprocess
from pathlib import Path

from deploy.revision import REPOSITORY
from tests.stack.template import REGION

DEPLOY_TOOLS = REPOSITORY / ".tools/deploy/bin"
PATIENCE = 600
PROFILE = Path(__file__).with_name("profile-elsewhere.ini")


def variables(url, caller):
    assert url.startswith("http://127.0.0.1:")
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("AWS_", "SAM_", "OTP_", "MAKE", "CARGO_LAMBDA_", "CDK_", "TF_"))
        and name not in ("STAGE", "STACK", "ARCHITECTURE", "PARAMETERS", "BINARIES", "COUNTERSIGN")
    }
    return inherited | {
        "PATH": f"{DEPLOY_TOOLS}:{os.environ['PATH']}",
        "AWS_ENDPOINT_URL": url,
        # The manual sets no other variable for the region.
        "AWS_REGION": REGION,
        "AWS_ACCESS_KEY_ID": caller,
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_CONFIG_FILE": str(PROFILE),
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "SAM_CLI_TELEMETRY": "0",
        "SAM_CLI_POLL_DELAY": "0.05",
        "no_proxy": "127.0.0.1",
        "NO_PROXY": "127.0.0.1",
    }


def run(command, variables, folder=REPOSITORY, typed=""):
    """Gives the exit code, and both kinds of output as one text."""
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(
        command, env=variables, cwd=folder, input=typed, timeout=PATIENCE, check=False, **output
    )
    return done.returncode, done.stdout
