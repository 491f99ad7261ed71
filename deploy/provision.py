"""`make deploy`: checks the input, builds, creates or updates the stack, and runs the smoke test."""

import argparse
import subprocess
from pathlib import Path

from deploy import build, parameters, region, settings, smoke, without_mail
from deploy.errors import DeployError, exit_on_failure
from deploy.revision import REPOSITORY, revision, settings_file
from deploy.stack import DeployedStack, NoSuchStack

# A function's name is the stack's and its own, in 64 characters.
LONGEST_NAME = 64 - len("-twilio-compat")


def previous_parameters(stack: str) -> dict[str, str]:
    try:
        return DeployedStack(stack).parameters
    except NoSuchStack:
        return {}


def checked_parameters(
    given: dict[str, str], previous: dict[str, str], region_name: str, countersign: Path
) -> dict[str, str]:
    values = parameters.resolve(given, previous, region_name)
    path = settings_file(values["Stage"])
    settings.check(path, countersign, values)
    return values | {
        "SettingsFile": path.name,
        "SesSenderInSettings": str(settings.names_ses_sender(path)).lower(),
        "AwsSmsInSettings": str(settings.lists_aws_sms(path)).lower(),
        "Revision": revision(stage=values["Stage"]),
    }


def sam_deploy(stack: str, region_name: str, values: dict[str, str]) -> None:
    template = build.BUILT / "template.yaml"
    if not values["EmailFrom"] and values["SesSenderInSettings"] == "false":
        print("No sender is named, so the stack gets no SES resource.", flush=True)
        template = without_mail.write(template)
    command = ["sam", "deploy", "--template-file", str(template), "--stack-name", stack, "--resolve-s3"]
    # A region in samconfig.toml would win over the environment.
    command += ["--region", region_name]
    command += ["--capabilities", "CAPABILITY_IAM", "--confirm-changeset", "--no-fail-on-empty-changeset"]
    command += ["--parameter-overrides", *parameters.overrides(values)]
    if subprocess.run(command, cwd=REPOSITORY, check=False).returncode:
        raise DeployError("sam deploy failed, for the reason above")


def deploy(name: str, words: list[str], countersign: Path) -> tuple[DeployedStack, bool]:
    """Gives the stack, and whether its domain is new."""
    given = parameters.parse(words)
    region_name = region.choose()
    previous = previous_parameters(name)
    if not previous and len(name) > LONGEST_NAME:
        raise DeployError(f"a stack's name can have {LONGEST_NAME} characters at most")
    values = checked_parameters(given, previous, region_name, countersign)
    if not previous:
        print(f"{name} will be a new stack in {region_name}, with an empty table.", flush=True)
    print(f"Building {name}: stage {values['Stage']}, for {values['Architecture']}.", flush=True)
    build.build(values["Architecture"])
    sam_deploy(name, region_name, values)
    stack = DeployedStack(name)
    # SAM exits with 0 when its question is answered with no.
    if any(stack.parameters.get(key) != value for key, value in values.items()):
        raise DeployError("the change set was not run")
    return stack, values["DomainName"] not in ("", previous.get("DomainName"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--countersign", type=Path, default=Path("target/debug/countersign"))
    parser.add_argument("stack")
    parser.add_argument("parameters", nargs="*", metavar="Name=value")
    arguments = parser.parse_args()
    with exit_on_failure(f"{arguments.stack} was not deployed"):
        stack, has_new_domain = deploy(arguments.stack, arguments.parameters, arguments.countersign)
    # The record for a new domain can be made only now that its target exists.
    url = stack.outputs["GatewayUrl" if has_new_domain else "ApiUrl"]
    with exit_on_failure(f"{stack.name} is deployed, but does not work"):
        smoke.run(stack, url)
    print(f"{stack.name} is deployed, and answers at {url}")
    if has_new_domain:
        domain, target = stack.parameters["DomainName"], stack.outputs["DomainTarget"]
        print(f"Now point {domain} at {target}, and run `make smoke STACK={stack.name}`.")


if __name__ == "__main__":
    main()
