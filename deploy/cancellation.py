"""Notes that a command was cancelled, so that it can stop between two steps and undo its work."""

import signal
import subprocess
import time

from deploy.errors import DeployError

# A cancelled workflow sends the first, and a few seconds later the second.
SIGNALS = [signal.SIGINT, signal.SIGTERM]


class Cancellation:
    def __init__(self) -> None:
        self.requested = False
        for number in SIGNALS:
            signal.signal(number, self.note)

    def note(self, *_: object) -> None:
        # It must not raise: the SDK's signer swallows an exception in its callback, and then waits for ever.
        self.requested = True

    def check(self) -> None:
        if self.requested:
            raise DeployError("interrupted")

    def run(self, command: list[str]) -> int:
        """Gives a program's exit code. A cancellation kills the program."""
        with subprocess.Popen(command) as program:
            while program.poll() is None and not self.requested:
                time.sleep(0.02)
            program.kill()
        self.check()
        return program.returncode
