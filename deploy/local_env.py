"""Prints the --env-vars file under which `sam local invoke` joins a running `countersign dev`."""

import argparse
import json
import sys
import urllib.request
from pathlib import Path

from deploy.revision import REPOSITORY

LAYER = REPOSITORY / "config"
# The issuer of tokens is a name, not a place to connect to, so OTP_PUBLIC_URL stays as it is.
ENDPOINTS = ["AWS_ENDPOINT_URL", "OTP_TELEGRAM_URL", "OTP_TELEGRAM_GATEWAY_URL"]


def overrides(dev: dict[str, str]) -> dict[str, str]:
    settings = Path(dev["OTP_CONFIG"]).resolve() if "OTP_CONFIG" in dev else None
    if settings and settings.parent != LAYER:
        raise ValueError(
            "a container sees only config/; run dev with a settings file from there, or with none"
        )
    return {
        **dev,
        **{name: dev[name].replace("127.0.0.1", "host.docker.internal") for name in ENDPOINTS},
        "OTP_CONFIG": f"/opt/{settings.name}" if settings else "",
        "OTP_SECRET_IDS": "",
        "OTP_SES_CONFIGURATION_SET": "",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=3000, help="the dev server's port")
    url = f"http://127.0.0.1:{parser.parse_args().port}/dev/env"
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5) as reply:
            print(json.dumps({"Parameters": overrides(json.load(reply))}, indent=2))
    except OSError as error:
        sys.exit(f"cannot read {url}: {error}; is `make dev` running?")
    except ValueError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
