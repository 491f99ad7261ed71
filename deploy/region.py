"""Chooses one region for a command and for every program that it starts."""

import os

import boto3
from botocore.utils import validate_region_name

from deploy.errors import DeployError

# In order of precedence. Cargo Lambda reads both, but boto3, and so the SAM CLI, reads only the second.
VARIABLES = ["AWS_REGION", "AWS_DEFAULT_REGION"]


def choose() -> str:
    """Prints the region, and puts it in the environment. Call it before any AWS client is made."""
    for name in VARIABLES:
        # boto3 would take an empty value for a region, and not go on to the profile.
        if not os.environ.get(name):
            os.environ.pop(name, None)
    source = next((name for name in VARIABLES if name in os.environ), None)
    region: str | None = os.environ[source] if source else boto3.Session().region_name
    if not region:
        raise DeployError("no region is set; choose one, as in `export AWS_REGION=eu-west-2`")
    validate_region_name(region)
    os.environ.update(dict.fromkeys(VARIABLES, region))
    print(f"The region is {region}, from {source or 'your AWS profile'}.", flush=True)
    return region
