"""Runs `sam build` for the stack's processor, whatever this machine's is."""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from deploy import architecture, template
from deploy.exits import exit_on_failure
from deploy.revision import REPOSITORY

BUILT = REPOSITORY / ".aws-sam/build"


def build(processor: str) -> dict[str, Path]:
    """Gives the folder that holds each binary."""
    # SAM passes --arm64, but nothing for x86_64, and Cargo Lambda then builds for this machine.
    # Its configuration file is the one place to say otherwise. It installs a Rust target that is missing.
    with tempfile.TemporaryDirectory() as folder:
        configuration = Path(folder) / "CargoLambda.toml"
        configuration.write_text(f"[build]\n{processor} = true\nlocked = true\n")
        subprocess.run(
            ["sam", "build", "--parameter-overrides", f"Architecture={processor}"],
            cwd=REPOSITORY,
            env=os.environ | {"CARGO_LAMBDA_GLOBAL": str(configuration)},
            check=True,
        )
    built = template.read(BUILT / "template.yaml")
    code = {
        binary: BUILT / built["Resources"][name]["Properties"]["CodeUri"]
        for name, binary in template.binaries(built).items()
    }
    for folder in code.values():
        architecture.require(folder / "bootstrap", processor)
    return code


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architecture", choices=sorted(architecture.ELF_MACHINES.values()))
    with exit_on_failure("the functions were not built"):
        build(parser.parse_args().architecture)


if __name__ == "__main__":
    main()
