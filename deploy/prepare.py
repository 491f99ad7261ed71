"""For the Terraform module and the CDK construct: checks their input, and says what to upload and deploy.

It calls no AWS service, writes no file, and needs only Python's own library.
"""

import base64
import json
from pathlib import Path

from deploy import parameters, template
from deploy.archive import Archive, function_file, sha256
from deploy.checks import checked_parameters
from deploy.zips import zipped

# The caller puts its bucket's name in place of this.
BUCKET = "s3://BUCKET/"


def prepare(archive: Archive, query: dict[str, str]) -> dict[str, str]:
    """Every value is a string, in and out, as Terraform's `external` data source needs."""
    parameters.check_new_name(query["name"])
    config = Path(query["config"])
    given = archive.with_architecture(json.loads(query["parameters"]), {})
    values = checked_parameters(given, {}, query.get("region"), config, archive.countersign())
    values["Build"] = archive.build
    files = [path for path in config.rglob("*") if path.is_file()]
    settings = zipped({path.relative_to(config).as_posix(): path.read_bytes() for path in files})
    # CloudFormation takes up new content only under a new key.
    keys = {binary: f"{archive.checksums[function_file(binary)]}.zip" for binary in archive.code}
    settings_key = f"{sha256(settings)}.zip"
    stack = template.without_conditions(template.own(), values)
    template.locate(stack, {binary: BUCKET + key for binary, key in keys.items()}, BUCKET + settings_key)
    return {
        "template": json.dumps(stack),
        "parameters": json.dumps(values),
        "function_keys": json.dumps(keys),
        "settings_key": settings_key,
        "settings_base64": base64.b64encode(settings).decode(),
    }
