"""Makes the calls in a JSON list with Twilio's Python package. Prints what each gave."""

import json
import re
import sys

from twilio.base.exceptions import TwilioRestException
from twilio.rest import Client

url, password, calls = sys.argv[1:]
client = Client("AC" + "1" * 32, password)
client.edge = client.region = None
client.verify.base_url = url


def perform(service, action, which, parameters):
    service = client.verify.v2.services(service)
    methods = {
        "create": service.verifications.create,
        "check": service.verification_checks.create,
        "fetch": service.verifications(which).fetch,
        "update": service.verifications(which).update,
        "service": service.fetch,
        "list": lambda: client.verify.v2.services.list()[-1],
        "add": client.verify.v2.services.create,
    }
    named = {re.sub("([A-Z])", r"_\1", name).lower(): value for name, value in parameters.items()}
    try:
        result = methods[action](**named)
    except TwilioRestException as error:
        return {"error": [error.status, error.code], "message": error.msg}
    fields = {name: getattr(result, name, None) for name in ["sid", "status", "valid", "to", "channel"]}
    return fields | {"year": result.date_created.year}


print(json.dumps([perform(*call) for call in json.loads(calls)]))
