"""Lambda takes a binary for the wrong processor, and fails only when it is run. This refuses it first."""

import zipfile
from pathlib import Path

from deploy.errors import DeployError

ELF_MACHINES = {b"\x3e\x00": "x86_64", b"\xb7\x00": "arm64"}


def require(binary: Path | zipfile.Path, wanted: str) -> None:
    with binary.open("rb") as file:
        header = file.read(20)
    if not header.startswith(b"\x7fELF"):
        raise DeployError(f"{binary} is not a Linux program; build it with `cargo lambda build`")
    found = ELF_MACHINES.get(header[18:], "another processor")
    if found != wanted:
        raise DeployError(f"the stack runs on {wanted}, and {binary} is built for {found}")
