"""Checks the input, creates or updates the stack from a checkout or an archive, and runs the smoke test."""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path

from deploy import build, client_secrets, parameters, region, smoke, template
from deploy.archive import Archive
from deploy.checks import checked_parameters
from deploy.errors import DeployError
from deploy.exits import exit_on_failure
from deploy.revision import CONFIG, REPOSITORY
from deploy.stack import DeployedStack, NoSuchStack
from deploy.template import Template


def previous_parameters(stack: str) -> dict[str, str]:
    try:
        return DeployedStack(stack).parameters
    except NoSuchStack:
        return {}


def sam_deploy(name: str, region_name: str, stack: Template, changed: dict[str, str], asks: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "template.json"
        path.write_text(json.dumps(stack))
        command = ["sam", "deploy", "--template-file", str(path), "--stack-name", name, "--resolve-s3"]
        # A region in samconfig.toml would win over the environment.
        command += ["--region", region_name]
        command += ["--capabilities", "CAPABILITY_IAM", "--no-fail-on-empty-changeset"]
        command += ["--confirm-changeset" if asks else "--no-confirm-changeset"]
        command += ["--parameter-overrides", *parameters.overrides(changed)]
        if subprocess.run(command, cwd=REPOSITORY, check=False).returncode:
            raise DeployError("sam deploy failed, for the reason above")


def as_described(value: str) -> str:
    """CloudFormation may describe what is not ASCII as question marks."""
    return re.sub(r"([^\x00-\x7f]|\?)+", "?", value)


def deploy(arguments: argparse.Namespace) -> tuple[DeployedStack, bool]:
    """Gives the stack, and whether its domain is new."""
    name, config, given = arguments.stack, arguments.config.resolve(), parameters.parse(arguments.parameters)
    archive = Archive() if arguments.archive else None
    countersign = archive.countersign() if archive else arguments.countersign
    region_name = region.choose()
    previous = previous_parameters(name)
    if not previous:
        parameters.check_new_name(name)
    if archive:
        given = archive.with_architecture(given, previous)
    values = checked_parameters(given, previous, region_name, config, countersign)
    values["Build"] = archive.build if archive else "checkout"
    secrets = client_secrets.needed(values, config, countersign)
    if previous:
        client_secrets.check(name, secrets, "deploy again")
    else:
        print(f"{name} will be a new stack in {region_name}, with an empty table.", flush=True)
    print(f"Deploying {name}: stage {values['Stage']}, for {values['Architecture']}.", flush=True)
    code = archive.code if archive else build.build(values["Architecture"])
    fitted = template.pruned(template.own(), values)
    template.locate(fitted, code, config)
    # CloudFormation keeps the others itself. Sending back its description of one could store question marks.
    kept = previous.keys() - given.keys() - parameters.DERIVED
    changed = {key: value for key, value in values.items() if key not in kept}
    sam_deploy(name, region_name, fitted, changed, asks=not arguments.yes)
    stack = DeployedStack(name)
    # SAM exits with 0 when its question is answered with no.
    if any(as_described(stack.parameters.get(key, "")) != as_described(it) for key, it in changed.items()):
        raise DeployError("the change set was not run")
    if not previous:
        client_secrets.check(name, secrets, "deploy again. The stack has been made")
    return stack, values["DomainName"] not in ("", previous.get("DomainName"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--countersign", type=Path, default=Path("target/debug/countersign"))
    parser.add_argument("--archive", action="store_true", help="these tools are in an archive; build nothing")
    parser.add_argument("--config", type=Path, default=CONFIG, help="the folder of settings files")
    parser.add_argument("--yes", action="store_true", help="run the change set without asking")
    parser.add_argument("stack")
    parser.add_argument("parameters", nargs="*", metavar="Name=value")
    arguments = parser.parse_args()
    with exit_on_failure(f"{arguments.stack} was not deployed"):
        stack, has_new_domain = deploy(arguments)
    # The record for a new domain can be made only now that its target exists.
    url = stack.outputs["GatewayUrl" if has_new_domain else "ApiUrl"]
    with exit_on_failure(f"{stack.name} is deployed, but does not work"):
        smoke.run_patiently(stack, url)
    print(f"{stack.name} is deployed, and answers at {url}")
    if has_new_domain:
        domain, target = stack.parameters["DomainName"], stack.outputs["DomainTarget"]
        again = "countersign-stack smoke --stack " if arguments.archive else "make smoke STACK="
        print(f"Now point {domain} at {target}, and run `{again}{stack.name}`.")


if __name__ == "__main__":
    main()
