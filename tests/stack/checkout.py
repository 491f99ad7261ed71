"""A copy of the repository in which `make deploy` is quick: each of its programs is an empty `main`."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from deploy.revision import REPOSITORY
from tests.stack import tools
from tests.stack.processes import BINARIES
from tests.stack.template import STACK

# Cargo Lambda asks rustc what this machine is.
ARM_LAPTOP = """#!/bin/sh
if [ "$1" = -vV ]; then rustc -vV | sed 's/^host: .*/host: aarch64-unknown-linux-gnu/'; else exec rustc "$@"; fi
"""
# Links as usual, and then marks the program as one for arm64.
WRONG_LINKER = """#!/bin/sh
cc "$@" || exit
while [ "$1" != -o ]; do shift; done
printf '\\267' | dd of="$2" bs=1 seek=18 conv=notrunc 2> /dev/null
"""


class Checkout:
    def __init__(self, cleanups):
        self.path = Path(cleanups.enter_context(tempfile.TemporaryDirectory())).resolve()
        for name in ["Makefile", "template.yaml"]:
            shutil.copy(REPOSITORY / name, self.path)
        shutil.copytree(REPOSITORY / "deploy", self.path / "deploy")
        (self.path / ".tools").symlink_to(REPOSITORY / ".tools")
        (self.path / "config").mkdir()
        manifest = '[workspace.package]\nversion = "0.1.0"\n[package]\nname = "empty"\nedition = "2021"\n'
        # Zig would first spend a minute on its own C library.
        self.write("Cargo.toml", manifest + '[package.metadata.lambda.build.compiler]\ntype = "cargo"\n')
        for name in ["countersign", *(crate.name for crate in (REPOSITORY / "functions").iterdir())]:
            self.write(f"src/bin/{name}.rs", "fn main() {}\n")
        subprocess.run(["cargo", "generate-lockfile", "--offline", "--quiet"], cwd=self.path, check=True)

    def write(self, name, text):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def script(self, name, text):
        path = self.write(name, text)
        path.chmod(0o755)
        return str(path)

    def make(self, variables, *arguments, typed="y\n"):
        variables = variables | {"CARGO_TARGET_DIR": str(self.path / "target"), "SAM_BUILD_MODE": "debug"}
        # TARGET leads to the real `countersign`, and the tools count as installed.
        command = [
            "make",
            "-o",
            ".tools/deploy/bin/.installed",
            f"TARGET={BINARIES.parent}",
            f"STACK={STACK}",
        ]
        return tools.run([*command, *arguments], variables, self.path, typed)
