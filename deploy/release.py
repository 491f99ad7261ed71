"""Puts built binaries into a stack's functions, tests them, and puts the old code back if that fails."""

import argparse
import sys
import urllib.request
from pathlib import Path
from typing import NamedTuple

from deploy import architecture, region, smoke
from deploy.cancellation import Cancellation
from deploy.errors import DeployError
from deploy.exits import AWS_ERRORS, exit_on_failure
from deploy.revision import revision
from deploy.stack import DeployedStack

# Any other function has its binary's name.
SHARED_BINARIES = {"otp-tasks": "otp-worker"}
PUT_BACK_TRIES = 3


class Saved(NamedTuple):
    code: bytes
    layers: list[str]


def turn(function: str) -> int:
    """Workers go first, so that no new kind of job meets an old worker.

    `admin` serves the form. It goes last, so that a new form asks no old function for something new.
    """
    if function not in smoke.PROBES:
        return 0
    return 2 if function == "admin" else 1


class Release:
    def __init__(self, stack: DeployedStack, binaries: Path, cancellation: Cancellation) -> None:
        self.stack, self.binaries, self.cancellation = stack, binaries, cancellation
        self.functions = sorted(stack.functions, key=lambda name: turn(stack.short_name(name)))

    def run(self) -> None:
        if self.stack.outputs.get("Revision") != revision(
            stage=self.stack.parameters.get("Stage", "production")
        ):
            raise DeployError("the stack has another template or other settings; run `make deploy` first")
        saved = {function: self.check_and_save(function) for function in self.functions}
        touched = []
        try:
            for function in self.functions:
                self.cancellation.check()
                touched.append(function)
                self.upload(function, saved[function].layers)
                self.stack.wait_until_updated(function)
            smoke.run(self.stack, self.stack.outputs["ApiUrl"], before_each=self.cancellation.check)
            self.cancellation.check()
        except BaseException:
            for function in reversed(touched):
                self.put_back(function, saved[function].code)
            raise

    def binary(self, function: str) -> Path:
        name = self.stack.short_name(function)
        return self.binaries / SHARED_BINARIES.get(name, name) / "bootstrap"

    def check_and_save(self, function: str) -> Saved:
        self.cancellation.check()
        current = self.stack.lambda_client.get_function(FunctionName=function)
        configuration = current["Configuration"]
        architecture.require(self.binary(function), configuration["Architectures"][0])
        with urllib.request.urlopen(current["Code"]["Location"], timeout=60) as reply:
            return Saved(reply.read(), [layer["Arn"] for layer in configuration.get("Layers", [])])

    def upload(self, function: str, layers: list[str]) -> None:
        # Cargo Lambda rewrites the configuration, which the release role may not, unless it is told exactly the
        # layers that the function has. Any flag for memory, variables and the like would do the same.
        flags = [flag for layer in layers for flag in ["--layer", layer]]
        command = ["cargo", "lambda", "deploy", "--binary-path", str(self.binary(function)), *flags, function]
        if self.cancellation.run(command):
            raise DeployError(f"cargo lambda could not update {function}, for the reason above")

    def put_back(self, function: str, code: bytes) -> None:
        for _ in range(PUT_BACK_TRIES):
            try:
                self.stack.wait_until_idle(function)
                self.stack.lambda_client.update_function_code(FunctionName=function, ZipFile=code)
                self.stack.wait_until_updated(function)
                print(f"{function} has its old code again", file=sys.stderr)
                return
            # One that cannot be put back must not keep the others from it.
            except (DeployError, *AWS_ERRORS) as error:
                cause = str(error)
        print(f"{function} may still have the NEW code: {cause}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stack")
    parser.add_argument("--binaries", type=Path, default=Path("target/lambda"))
    arguments = parser.parse_args()
    cancellation = Cancellation()
    with exit_on_failure(f"{arguments.stack} was not released"):
        region.choose()
        Release(DeployedStack(arguments.stack), arguments.binaries, cancellation).run()
    print(f"{arguments.stack} is released")


if __name__ == "__main__":
    main()
