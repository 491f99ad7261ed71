"""A built function under AWS's runtime interface emulator, which is what `sam local invoke` runs."""

import json
import platform
import socket

from tests.stack.loopback import fetch
from tests.stack.processes import BINARIES, Process
from tests.stack.tools import DEPLOY_TOOLS


def emulator():
    processor = "x86_64" if platform.machine() == "x86_64" else "arm64"
    return next(
        DEPLOY_TOOLS.parent.glob(f"lib/*/site-packages/samcli/local/rapid/aws-lambda-rie-{processor}")
    )


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


class EmulatedFunction(Process):
    def __init__(self, cleanups, binary, variables):
        self.port, runtime_port = free_ports()
        addresses = ["--runtime-interface-emulator-address", f"127.0.0.1:{self.port}"]
        addresses += ["--runtime-api-address", f"127.0.0.1:{runtime_port}"]
        super().__init__(cleanups, [emulator(), *addresses, BINARIES / binary], variables)
        # Unlike a kill, this lets the emulator end the function too.
        cleanups.callback(self.process.wait, 10)
        cleanups.callback(self.process.terminate)
        self.until(self.is_listening)

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def invoke(self, event):
        path = "/2015-03-31/functions/function/invocations"
        status, _, body = fetch(f"http://127.0.0.1:{self.port}", "POST", path, body=json.dumps(event))
        assert status == 200 and b'"errorType"' not in body, (body, self.log.read_text())
        return json.loads(body)
