"""All that is checked before anything is made, whichever way the stack is deployed."""

from pathlib import Path

from deploy import parameters, settings
from deploy.revision import revision, settings_file


def checked_parameters(
    given: dict[str, str], previous: dict[str, str], region: str | None, config: Path, countersign: Path
) -> dict[str, str]:
    """Gives a value for each of the template's parameters."""
    values = parameters.resolve(given, previous, region)
    # A sender that came back garbled passed this check when it was given.
    is_garbled = "EmailFrom" not in given and "?" in values["EmailFrom"]
    to_check = values | {"EmailFrom": ""} if is_garbled else values
    derived = settings.check(settings_file(values["Stage"], config), countersign, to_check)
    return values | derived | {"Revision": revision(values["Stage"], config)}
