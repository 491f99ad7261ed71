"""`make dist`: packs built binaries, the template and the deployment tools into one archive."""

import argparse
import gzip
import io
import json
import tarfile
import tomllib
from pathlib import Path

from deploy import architecture, template
from deploy.archive import CHECKSUMS, COMMAND, MANIFEST, function_file, sha256
from deploy.exits import exit_on_failure
from deploy.revision import REPOSITORY
from deploy.zips import zipped

LAUNCHER = "countersign-stack"
COPIED = [
    "template.yaml",
    "docs/*.md",
    "deploy/*.py",
    "deploy/requirements.txt",
    "deploy/terraform/*.tf",
    "deploy/cdk/index.*",
    "deploy/cdk/package.json",
]


def version() -> str:
    return str(tomllib.loads((REPOSITORY / "Cargo.toml").read_text())["workspace"]["package"]["version"])


def contents(binaries: Path, processor: str) -> dict[str, bytes]:
    def built(name: str) -> bytes:
        path = binaries / name / "bootstrap"
        architecture.require(path, processor)
        return path.read_bytes()

    stack = template.own()
    copied = [path for pattern in COPIED for path in REPOSITORY.glob(pattern)]
    files = {path.relative_to(REPOSITORY).as_posix(): path.read_bytes() for path in copied}
    files[LAUNCHER] = files.pop("deploy/launcher.py")
    files[COMMAND] = built("countersign")
    for binary in set(template.binaries(stack).values()):
        files[function_file(binary)] = zipped({"bootstrap": built(binary)})
    files[template.AS_JSON] = json.dumps(stack).encode()
    files[MANIFEST] = json.dumps({"version": version(), "architecture": processor}).encode()
    return files | {CHECKSUMS: checksums(files)}


def checksums(files: dict[str, bytes]) -> bytes:
    """As `sha256sum --check` reads them."""
    return "".join(f"{sha256(content)}  {name}\n" for name, content in sorted(files.items())).encode()


def tarball(folder: str, files: dict[str, bytes]) -> bytes:
    """It holds no date and no owner, so the same files give the same archive."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in sorted(files.items()):
            entry = tarfile.TarInfo(f"{folder}/{name}")
            entry.size, entry.mode = len(content), 0o755 if name in (LAUNCHER, COMMAND) else 0o644
            archive.addfile(entry, io.BytesIO(content))
    return gzip.compress(buffer.getvalue(), mtime=0)


def pack(binaries: Path, processor: str, output: Path) -> Path:
    folder = f"countersign-{version()}-{processor}"
    path, content = output / f"{folder}.tar.gz", tarball(folder, contents(binaries, processor))
    output.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    path.with_name(f"{path.name}.sha256").write_bytes(checksums({path.name: content}))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architecture", choices=sorted(architecture.ELF_MACHINES.values()))
    parser.add_argument(
        "binaries", type=Path, help="a folder with NAME/bootstrap, as Cargo Lambda leaves them"
    )
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    with exit_on_failure("no archive was made"):
        print(pack(arguments.binaries, arguments.architecture, arguments.output))


if __name__ == "__main__":
    main()
