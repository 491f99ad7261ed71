#!/usr/bin/env python3
"""Deploys and looks after a Countersign stack from this archive. It needs Python 3.11, and no Rust."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

# In an archive this file is `countersign-stack`, beside the folder `deploy`.
ROOT = Path(__file__).resolve().parent
TOOLS = ROOT / ".tools/deploy/bin"


def parse() -> argparse.Namespace:
    stack = argparse.ArgumentParser(add_help=False)
    stack.add_argument("--stage", choices=["production", "staging"], help="a new stack gets production")
    stack.add_argument("--stack", metavar="NAME", help="by default, countersign-<stage>")
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    deploy = commands.add_parser("deploy", parents=[stack], help="create or update the stack, and test it")
    deploy.add_argument("--config", default="config", metavar="DIR", help="the settings; by default ./config")
    deploy.add_argument("--yes", action="store_true", help="run the change set without asking")
    deploy.add_argument("parameters", nargs="*", metavar="Name=value")
    commands.add_parser("smoke", parents=[stack], help="ask each function for a reply")
    commands.add_parser("restart", parents=[stack], help="make every function read its secrets again")
    commands.add_parser("prepare", help="for the Terraform module and the CDK construct")
    return parser.parse_args()


def install_tools() -> None:
    if (TOOLS / ".installed").exists():
        return
    print(f"Installing the SAM CLI into {TOOLS.parent}.", flush=True)
    subprocess.run([sys.executable, "-m", "venv", TOOLS.parent], check=True)
    requirements = ROOT / "deploy/requirements.txt"
    subprocess.run([TOOLS / "pip", "install", "--quiet", "--requirement", requirements], check=True)
    (TOOLS / ".installed").touch()


def module_and_arguments(arguments: argparse.Namespace) -> list[str]:
    stack = arguments.stack or f"countersign-{arguments.stage or 'production'}"
    if arguments.command != "deploy":
        return [f"deploy.{arguments.command}", stack]
    flags = ["--archive", "--config", arguments.config, *(["--yes"] if arguments.yes else [])]
    stage = [f"Stage={arguments.stage}"] if arguments.stage else []
    return ["deploy.provision", *flags, stack, *stage, *arguments.parameters]


def main() -> None:
    arguments = parse()
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("countersign-stack needs Python 3.11 or later")
    # Only now, because an older Python cannot read these.
    from deploy.archive import Archive
    from deploy.errors import DeployError
    from deploy.prepare import prepare

    try:
        archive = Archive()
        if arguments.command == "prepare":
            print(json.dumps(prepare(archive, json.load(sys.stdin.buffer))))
            return
        install_tools()
    except (DeployError, subprocess.CalledProcessError, OSError) as error:
        sys.exit(f"nothing was changed: {error}")
    variables = {"SAM_CLI_TELEMETRY": "0", **os.environ, "PYTHONPATH": str(ROOT)}
    variables["PATH"] = f"{TOOLS}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    # With -P, a folder named `deploy` in the caller's own project is not taken for ours.
    python = str(TOOLS / "python")
    os.execve(python, [python, "-P", "-m", *module_and_arguments(arguments)], variables)


if __name__ == "__main__":
    main()
