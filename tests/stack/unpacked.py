"""An archive of `make dist`, unpacked beside a team's settings, on a machine with no Rust."""

import json
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from deploy import pack
from deploy.revision import REPOSITORY
from tests.stack import tools
from tests.stack.account import program
from tests.stack.processes import BINARIES

PROCESSOR, OTHER_PROCESSOR = ("x86_64", "arm64") if platform.machine() == "x86_64" else ("arm64", "x86_64")
SETTINGS = 'allowed_countries = ["GB"]\n'
# The real one is too large to pack for each test.
COUNTERSIGN = f"""#include <unistd.h>
int main(int count, char **words) {{ return execv({json.dumps(str(BINARIES / "countersign"))}, words); }}
"""


def write_binaries(folder, processor, build=b""):
    for name in ["countersign", *(crate.name for crate in (REPOSITORY / "functions").iterdir())]:
        (folder / name).mkdir(parents=True, exist_ok=True)
        (folder / name / "bootstrap").write_bytes(program(processor, name.encode() + build))
    if processor == PROCESSOR:
        command = ["cc", "-x", "c", "-", "-o", folder / "countersign/bootstrap"]
        subprocess.run(command, input=COUNTERSIGN, text=True, check=True)


class Unpacked:
    def __init__(self, cleanups):
        self.project = Path(cleanups.enter_context(tempfile.TemporaryDirectory())).resolve()
        self.config, self.programs = self.project / "config", self.project / "path"
        self.config.mkdir()
        (self.config / "countersign.toml").write_text(SETTINGS)
        # The path has only this: a Python with no package installed.
        self.programs.mkdir()
        (self.programs / "python3").symlink_to(Path(sys.executable).resolve())
        self.take(PROCESSOR)

    def take(self, processor, build=b""):
        write_binaries(self.project / "built", processor, build)
        self.tarball = pack.pack(self.project / "built", processor, self.project)
        subprocess.run(["tar", "-xzf", self.tarball], cwd=self.project, check=True)
        self.path = self.project / self.tarball.name.removesuffix(".tar.gz")
        # In place of the minute that the first run takes to install the SAM CLI.
        (self.path / ".tools").unlink(missing_ok=True)
        (self.path / ".tools").symlink_to(REPOSITORY / ".tools")

    def run(self, command, variables, typed="y\n"):
        return tools.run(command, variables | {"PATH": str(self.programs)}, self.project, typed)

    def spoilings(self):
        """Spoils the input in one way after another. Gives the parameters to use, and the cause to expect."""
        yield {"Architecture": OTHER_PROCESSOR}, f"this archive is for {PROCESSOR}"
        yield {"EmailForm": "a@example.com"}, "did you mean EmailFrom"
        (self.config / "staging.toml").write_text("allowed_contries = []\n")
        yield {"Stage": "staging"}, "allowed_contries"
        with (self.path / "functions/hooks.zip").open("ab") as file:
            file.write(b"\0")
        yield {}, "hooks.zip is missing or fails its checksum"
        self.take(OTHER_PROCESSOR)
        yield {}, "set COUNTERSIGN"
