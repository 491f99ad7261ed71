"""Holds calls to End User Messaging against botocore's model of it. Prints what is wrong with them."""

import json
import re
import sys
from xml.etree import ElementTree

import botocore.session
from botocore.validate import ParamValidator

model = botocore.session.get_session().get_service_model("pinpoint-sms-voice-v2")


def faults(operation, request):
    shape = model.operation_model(operation).input_shape
    report = ParamValidator().validate(request, shape)
    if report.has_errors():
        yield report.generate_report()
        return
    # botocore itself leaves patterns, enumerations and upper bounds to the service.
    for name, value in request.items():
        rules = shape.members[name].metadata
        size = value if isinstance(value, int) else len(value)
        is_known = value in rules.get("enum", [value]) and size <= rules.get("max", size)
        if not is_known or ("pattern" in rules and not re.fullmatch(rules["pattern"], value)):
            yield f"{operation}: {name}"
    if request.get("MessageBodyTextType") == "SSML":
        ElementTree.fromstring(request["MessageBody"])


print(json.dumps([fault for call in json.loads(sys.argv[1]) for fault in faults(*call)]))
