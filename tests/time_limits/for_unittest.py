"""`python -m unittest`, with a time limit for each test and for the setting up between two tests."""

import signal
import unittest

LIMIT_SECONDS = 600


def time_is_up(*_: object) -> None:
    raise TimeoutError(f"it ran for over {LIMIT_SECONDS} seconds")


class Result(unittest.TextTestResult):
    def startTest(self, test: unittest.TestCase) -> None:
        signal.alarm(LIMIT_SECONDS)
        super().startTest(test)

    def stopTest(self, test: unittest.TestCase) -> None:
        super().stopTest(test)
        signal.alarm(LIMIT_SECONDS)


class Runner(unittest.TextTestRunner):
    resultclass = Result


if __name__ == "__main__":
    signal.signal(signal.SIGALRM, time_is_up)
    signal.alarm(LIMIT_SECONDS)
    unittest.main(module=None, testRunner=Runner)
