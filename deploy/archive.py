"""The unpacked archive of `make dist` that these tools came in."""

import hashlib
import json
import os
import subprocess
import zipfile
from pathlib import Path

from deploy import architecture, template
from deploy.errors import DeployError
from deploy.revision import REPOSITORY

# The SAM CLI takes a folder that has a manifest.json for a CDK app.
CHECKSUMS, MANIFEST, COMMAND = "SHA256SUMS", "archive.json", "bin/countersign"


def function_file(binary: str) -> str:
    return f"functions/{binary}.zip"


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Archive:
    """Making one refuses an archive that is damaged, or that holds a function for another processor."""

    def __init__(self) -> None:
        listing = (REPOSITORY / CHECKSUMS).read_bytes()
        lines = listing.decode(errors="replace").splitlines()
        self.checksums = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}
        for name in [*self.checksums, MANIFEST, COMMAND, template.AS_JSON, "template.yaml"]:
            self.verify(name)
        manifest = json.loads((REPOSITORY / MANIFEST).read_bytes())
        self.version: str = manifest["version"]
        self.architecture: str = manifest["architecture"]
        # Two builds can have one version.
        self.build = f"{self.version}+{sha256(listing)[:8]}"
        binaries = template.binaries(template.own()).values()
        self.code = {binary: REPOSITORY / function_file(binary) for binary in binaries}
        for binary, path in self.code.items():
            self.verify(function_file(binary))
            with zipfile.ZipFile(path) as package:
                architecture.require(zipfile.Path(package, "bootstrap"), self.architecture)

    def verify(self, name: str) -> None:
        path = REPOSITORY / name
        if not path.is_file() or sha256(path.read_bytes()) != self.checksums.get(name):
            raise DeployError(
                f"{path} is missing or fails its checksum; download and unpack the archive again"
            )

    def with_architecture(self, given: dict[str, str], previous: dict[str, str]) -> dict[str, str]:
        """A stack changes its processor only when it is told to."""
        wanted = (previous | given).get("Architecture", self.architecture)
        if wanted != self.architecture:
            raise DeployError(
                f"this archive is for {self.architecture}, and the stack runs on {wanted}; "
                f"take the archive for {wanted}, or give Architecture={self.architecture}"
            )
        return given | {"Architecture": wanted}

    def countersign(self) -> Path:
        """The command that checks the settings. It runs on this machine, which need not be like the functions'."""
        path = Path(os.environ.get("COUNTERSIGN") or REPOSITORY / COMMAND)
        try:
            said = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout
        except OSError:
            said = ""
        if said.split() != ["countersign", self.version]:
            raise DeployError(
                f"{path} does not run here as countersign {self.version}. The archive's own is for Linux on "
                f"{self.architecture}; on another machine, set COUNTERSIGN to one of that version which runs there"
            )
        return path
