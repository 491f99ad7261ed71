"""Takes mail out of a built template.

CloudFormation can refuse a resource type that the region lacks even when the resource's condition is false.
"""

import json
from pathlib import Path
from typing import Any

from samtranslator.yaml_helper import yaml_parse

CONDITION = "HasMail"


def pruned(node: Any) -> Any:
    match node:
        case {"Fn::If": [condition, _, otherwise]} if condition == CONDITION:
            return pruned(otherwise)
        case dict():
            return {key: pruned(value) for key, value in node.items() if not needs_mail(value)}
        case list():
            return [pruned(value) for value in node]
    return node


def needs_mail(node: Any) -> bool:
    return isinstance(node, dict) and node.get("Condition") == CONDITION


def write(template: Path) -> Path:
    """Beside the original, because the paths in it are relative."""
    copy = template.with_name("without-mail.json")
    copy.write_text(json.dumps(pruned(yaml_parse(template.read_text()))))
    return copy
