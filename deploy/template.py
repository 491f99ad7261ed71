"""Reads the one template, and fits it to a deployment."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from deploy.revision import REPOSITORY

Template = dict[str, Any]
# An archive holds the template as JSON too, so that Terraform and the CDK need no Python package.
AS_JSON = "template.json"


def read(path: Path) -> Template:
    if path.suffix == ".json":
        return dict(json.loads(path.read_bytes()))
    from samtranslator.yaml_helper import yaml_parse

    return dict(yaml_parse(path.read_text(encoding="utf-8")))


def own() -> Template:
    packed = REPOSITORY / AS_JSON
    return read(packed if packed.exists() else REPOSITORY / "template.yaml")


def binaries(template: Template) -> dict[str, str]:
    """The binary that each function runs."""
    return {
        name: resource["Metadata"]["BuildProperties"]["Binary"]
        for name, resource in template["Resources"].items()
        if resource["Type"] == "AWS::Serverless::Function"
    }


def locate(template: Template, code: Mapping[str, Path | str], settings: Path | str) -> None:
    """Says where each binary's code is, and where the settings are."""
    for name, binary in binaries(template).items():
        template["Resources"][name]["Properties"]["CodeUri"] = str(code[binary])
    template["Resources"]["Settings"]["Properties"]["ContentUri"] = str(settings)


def pruned(template: Template, parameters: dict[str, str]) -> Template:
    """Leaves out the unused services that some regions lack.

    CloudFormation can refuse a resource type that the region lacks even when the resource's condition is false.
    """
    holds = {
        "HasMail": bool(parameters["EmailFrom"]) or parameters["SesSenderInSettings"] == "true",
        "HasAwsSms": parameters["AwsSmsInSettings"] == "true",
    }
    false = [name for name in holds if not holds[name]]
    conditions = {name: it for name, it in template["Conditions"].items() if name not in false}
    return dict(without(false, template)) | {"Conditions": conditions}


def without(conditions: list[str], node: Any) -> Any:
    def is_kept(value: Any) -> bool:
        return not isinstance(value, dict) or value.get("Condition") not in conditions

    match node:
        case {"Fn::If": [condition, _, otherwise]} if condition in conditions:
            return without(conditions, otherwise)
        case dict():
            return {key: without(conditions, value) for key, value in node.items() if is_kept(value)}
        case list():
            return [without(conditions, value) for value in node]
    return node


if __name__ == "__main__":
    # For the linter: what a stack with no parameter given is sent.
    print(json.dumps(pruned(own(), {name: it["Default"] for name, it in own()["Parameters"].items()})))
