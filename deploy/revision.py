"""A digest of what only a deployment can change: the template and the stage's settings."""

import argparse
import hashlib
from pathlib import Path

# Or the unpacked archive.
REPOSITORY = Path(__file__).resolve().parents[1]
CONFIG = REPOSITORY / "config"


def settings_file(stage: str, config: Path = CONFIG) -> Path:
    own = config / f"{stage}.toml"
    # A broken link is an error to report, not a reason to take another stage's settings.
    return own if own.exists() or own.is_symlink() else config / "countersign.toml"


def revision(stage: str = "production", config: Path = CONFIG) -> str:
    digest = hashlib.sha256()
    for path in [REPOSITORY / "template.yaml", settings_file(stage, config)]:
        # Git may check out either line ending.
        digest.update(hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest())
    return digest.hexdigest()[:16]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stage", nargs="?", default="production", choices=["production", "staging"])
    print(revision(stage=parser.parse_args().stage))
