"""Makes every function of a stack read its secrets again, and runs the smoke test."""

import argparse
from datetime import UTC, datetime

from deploy import region, smoke
from deploy.errors import DeployError
from deploy.exits import AWS_ERRORS, exit_on_failure
from deploy.stack import DeployedStack


def restart(stack: DeployedStack) -> None:
    # Any change of configuration retires the running instances, and the template sets no description.
    description = f"restarted {datetime.now(UTC).isoformat()}"
    failures = []
    for function in stack.functions:
        try:
            stack.wait_until_idle(function)
            stack.lambda_client.update_function_configuration(FunctionName=function, Description=description)
            stack.wait_until_updated(function)
        # After a leak, each function that drops the old key counts.
        except (DeployError, *AWS_ERRORS) as error:
            failures.append(f"{function}: {error}")
    if failures:
        raise DeployError("these may still hold the old secrets:\n" + "\n".join(failures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stack")
    name = parser.parse_args().stack
    with exit_on_failure(f"{name} was not restarted"):
        region.choose()
        stack = DeployedStack(name)
        restart(stack)
    with exit_on_failure(f"{name} is restarted, but does not work"):
        smoke.run(stack, stack.outputs["ApiUrl"])
    print(f"{name} is restarted: {len(stack.functions)} functions")


if __name__ == "__main__":
    main()
