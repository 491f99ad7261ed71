#!/usr/bin/env python3
"""A runner for `cargo test` that gives each test a process and a time limit of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

LIMIT_SECONDS = 600


def passes(binary: str, name: str) -> bool:
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        test = subprocess.Popen(
            [binary, "--exact", name], stdout=output, stderr=output, start_new_session=True
        )
        try:
            verdict = "FAILED" if test.wait(LIMIT_SECONDS) else "ok"
        except subprocess.TimeoutExpired:
            verdict = f"FAILED: it ran for over {LIMIT_SECONDS} seconds"
        # The test's own process group holds the servers that it started.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(test.pid, signal.SIGKILL)
        test.wait()
        output.seek(0)
        print(f"test {name} ... {verdict}\n{'' if verdict == 'ok' else output.read()}", end="", flush=True)
    return verdict == "ok"


def listed(binary: str, arguments: list[str]) -> list[str]:
    lines = subprocess.check_output([binary, "--list", "--format=terse", *arguments], text=True).splitlines()
    return [line.removesuffix(": test") for line in lines]


def main(binary: str, *filters: str) -> int:
    ignored = listed(binary, [*filters, "--ignored"])
    names = [name for name in listed(binary, [*filters]) if name not in ignored]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        failed = list(pool.map(lambda name: passes(binary, name), names)).count(False)
    counts = f"{len(names) - failed} passed; {failed} failed; {len(ignored)} ignored"
    print(f"\ntest result: {'FAILED' if failed else 'ok'}. {counts}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
