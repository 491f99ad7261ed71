"""How the deployment commands stop: with the cause, and no traceback."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from botocore.exceptions import BotoCoreError, ClientError

from deploy.errors import DeployError

AWS_ERRORS = (BotoCoreError, ClientError)


@contextmanager
def exit_on_failure(outcome: str) -> Iterator[None]:
    try:
        yield
    except (DeployError, subprocess.CalledProcessError, OSError, *AWS_ERRORS) as error:
        sys.exit(f"{outcome}: {error}")
    except KeyboardInterrupt:
        sys.exit(f"{outcome}: interrupted")
