"""Reads the one template, and fits it to a deployment."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from deploy.errors import DeployError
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
    conditions = template["Conditions"]
    unused = [name for name in ["HasMail", "HasAwsSms"] if not value_of(conditions[name], parameters)]
    return with_settled(template, dict.fromkeys(unused, False))


def without_conditions(template: Template, parameters: dict[str, str]) -> Template:
    """For a tool that owns the parameters. The CDK would otherwise work on the branches that are not taken."""
    return with_settled(
        template, {name: value_of(it, parameters) for name, it in template["Conditions"].items()}
    )


def value_of(node: Any, parameters: dict[str, str]) -> Any:
    match node:
        case str():
            return node
        case {"Ref": name}:
            return parameters[name]
        case {"Fn::Equals": [left, right]}:
            return value_of(left, parameters) == value_of(right, parameters)
        case {"Fn::Not": [inner]}:
            return not value_of(inner, parameters)
        case {"Fn::Or": inners}:
            return any(value_of(it, parameters) for it in inners)
        case {"Fn::And": inners}:
            return all(value_of(it, parameters) for it in inners)
    raise DeployError(f"the template has a condition that cannot be worked out here: {node}")


def with_settled(template: Template, settled: dict[str, bool]) -> Template:
    def branches_taken(node: Any) -> Any:
        match node:
            case {"Fn::If": [condition, yes, no]} if condition in settled:
                return branches_taken(yes if settled[condition] else no)
            case dict():
                return {key: branches_taken(value) for key, value in node.items()}
            case list():
                return [branches_taken(value) for value in node]
        return node

    result: Template = branches_taken(template)
    for section in [result["Resources"], result["Outputs"]]:
        for name in [name for name, it in section.items() if it.get("Condition") in settled]:
            if not settled[section[name].pop("Condition")]:
                del section[name]
    conditions = {name: it for name, it in result.pop("Conditions").items() if name not in settled}
    return result | ({"Conditions": conditions} if conditions else {})


if __name__ == "__main__":
    # For the linter: what a stack with no parameter given is sent.
    print(json.dumps(pruned(own(), {name: it["Default"] for name, it in own()["Parameters"].items()})))
