"""Works out and checks a deployment's parameters before the build.

SAM drops a misspelt name in silence, and CloudFormation sees a wrong value only after the upload.
"""

import difflib
import re
from pathlib import Path
from typing import Any

from deploy import template
from deploy.errors import DeployError

# These follow from the code and the settings.
DERIVED = {"Build", "Revision", "SettingsFile", "SesSenderInSettings", "AwsSmsInSettings"}
# A function's name is the stack's and its own, in 64 characters.
LONGEST_NAME = 64 - len("-twilio-compat")


def check_name(stack: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9-]*", stack):
        raise DeployError("a stack's name is a letter, then letters, digits and hyphens")


def check_new_name(stack: str) -> None:
    check_name(stack)
    if len(stack) > LONGEST_NAME:
        raise DeployError(f"a stack's name can have {LONGEST_NAME} characters at most")


def parse(words: list[str]) -> dict[str, str]:
    """Takes the forms that `sam deploy --parameter-overrides` takes, and `Name=` for an empty value."""
    given: dict[str, str] = {}
    for word in words:
        if word.startswith("file://"):
            given |= read_file(Path(word.removeprefix("file://")))
            continue
        pair = re.fullmatch(r"ParameterKey=(\w+),ParameterValue=(.*)", word) or re.fullmatch(
            r"(\w+)=(.*)", word
        )
        if not pair:
            raise DeployError(f"{word!r} is not of the form Name=value")
        name, value = pair.groups()
        is_quoted = len(value) >= 2 and value[0] == value[-1] and value[0] in "\"'"
        given[name] = (value[1:-1] if is_quoted else value).replace("\\ ", " ").replace('\\"', '"')
    return given


def read_file(path: Path) -> dict[str, str]:
    # Only SAM knows its files' formats and includes. It is slow to import, and few need it.
    import click
    from samcli.cli.types import CfnParameterOverridesType

    try:
        return dict(CfnParameterOverridesType().convert((f"file://{path}",), None, None))
    except click.ClickException as error:
        raise DeployError(error.message) from error


def resolve(given: dict[str, str], previous: dict[str, str], region: str | None) -> dict[str, str]:
    """A parameter that is not given keeps the stack's last value, or else takes its default."""
    specs = template.own()["Parameters"]
    for name in given:
        if name in DERIVED:
            raise DeployError(f"{name} follows from the code and the settings, and cannot be given")
        if name not in specs:
            similar = difflib.get_close_matches(name, specs, n=1)
            raise DeployError(
                f"there is no parameter {name}" + "".join(f"; did you mean {it}?" for it in similar)
            )
    values = {name: given.get(name, previous.get(name, str(spec["Default"]))) for name, spec in specs.items()}
    for name, value in given.items():
        if requirement := unmet_requirement(specs[name], value):
            raise DeployError(f"{name} {requirement}, not {value!r}")
    check_domain(values["DomainName"], values["CertificateArn"], region)
    return values


def unmet_requirement(spec: dict[str, Any], value: str) -> str | None:
    allowed = [str(it) for it in spec.get("AllowedValues", [])]
    if allowed and value not in allowed:
        return f"must be one of {', '.join(allowed)}"
    if "AllowedPattern" in spec and not re.fullmatch(spec["AllowedPattern"], value, re.ASCII):
        return str(spec.get("ConstraintDescription", f"must match {spec['AllowedPattern']}"))
    if spec["Type"] == "Number":
        if not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value):
            return "must be a number"
        if float(value) < spec.get("MinValue", float("-inf")):
            return f"must be at least {spec['MinValue']}"
        if float(value) > spec.get("MaxValue", float("inf")):
            return f"must be at most {spec['MaxValue']}"
    return None


def check_domain(domain: str, certificate: str, region: str | None) -> None:
    if domain and not certificate:
        raise DeployError("DomainName needs CertificateArn")
    if certificate and not domain:
        raise DeployError("CertificateArn needs DomainName")
    if certificate and region and (its_region := certificate.split(":")[3]) != region:
        raise DeployError(f"the certificate is in {its_region}, and the gateway needs one in {region}")


def overrides(values: dict[str, str]) -> list[str]:
    """SAM's own parser splits at spaces, and takes an empty value only in quotes."""
    return ['{}="{}"'.format(name, value.replace('"', '\\"')) for name, value in values.items()]
