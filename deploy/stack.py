"""A stack as it is on AWS now."""

from typing import Any

import boto3
from botocore.exceptions import ClientError, WaiterError

from deploy.errors import DeployError
from deploy.parameters import check_name


class NoSuchStack(DeployError):
    pass


class DeployedStack:
    def __init__(self, name: str) -> None:
        check_name(name)
        self.name, self.lambda_client = name, boto3.client("lambda")
        stacks = boto3.client("cloudformation")
        try:
            (stack,) = stacks.describe_stacks(StackName=name)["Stacks"]
        except ClientError as error:
            if "does not exist" in str(error):
                raise NoSuchStack(f"there is no stack {name} in {stacks.meta.region_name}") from error
            raise
        # A first change set that was declined leaves a stack with nothing in it.
        if stack.get("StackStatus") == "REVIEW_IN_PROGRESS":
            raise NoSuchStack(f"the first change set of {name} has not been run")
        if "Outputs" not in stack:
            raise DeployError(f"{name} is {stack['StackStatus']}; wait for it, or delete it if it failed")
        self.outputs: dict[str, str] = {it["OutputKey"]: it["OutputValue"] for it in stack["Outputs"]}
        self.parameters: dict[str, str] = {
            it["ParameterKey"]: it["ParameterValue"] for it in stack.get("Parameters", [])
        }
        pages = stacks.get_paginator("list_stack_resources").paginate(StackName=name)
        self.functions: list[str] = sorted(
            pages.search("StackResourceSummaries[?ResourceType=='AWS::Lambda::Function'].PhysicalResourceId")
        )

    def short_name(self, function: str) -> str:
        return function.removeprefix(f"{self.name}-")

    def wait_until_idle(self, function: str) -> dict[str, Any]:
        """Lambda refuses to change a function while its last update is in progress. Gives the configuration."""
        try:
            self.lambda_client.get_waiter("function_updated_v2").wait(FunctionName=function)
        except WaiterError as error:
            # A failed update is over too, and the function can be changed again.
            if error.last_response.get("Configuration", {}).get("LastUpdateStatus") != "Failed":
                raise
        return dict(self.lambda_client.get_function(FunctionName=function)["Configuration"])

    def wait_until_updated(self, function: str) -> None:
        configuration = self.wait_until_idle(function)
        if configuration.get("LastUpdateStatus") == "Failed":
            raise DeployError(
                f"Lambda could not update {function}: {configuration.get('LastUpdateStatusReason')}"
            )
