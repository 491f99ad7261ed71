"""A stand-in for CloudFormation's API, with one stack. It takes the change sets that `sam deploy` makes."""

from datetime import UTC, datetime
from xml.sax.saxutils import escape

from tests.stack.lambda_service import Refusal
from tests.stack.template import BUCKET, STACK, Stack

# `sam deploy --resolve-s3` finds its bucket by this stack.
SAM_STACK = {
    "StackName": "aws-sam-cli-managed-default",
    "StackStatus": "CREATE_COMPLETE",
    "Tags": [{"Key": "ManagedStackSource", "Value": "AwsSamCli"}],
    "Outputs": [{"OutputKey": "SourceBucket", "OutputValue": BUCKET}],
}


def xml(value):
    match value:
        case dict():
            return "".join(f"<{key}>{xml(inner)}</{key}>" for key, inner in value.items())
        case list():
            return "".join(f"<member>{xml(inner)}</member>" for inner in value)
    return escape(str(value))


class CloudFormation:
    def __init__(self, read_object, on_change, to_loopback):
        self.read_object, self.on_change, self.to_loopback = read_object, on_change, to_loopback
        self.stack, self.change_set, self.status = None, None, None
        self.missing_services = set()

    def put(self, stack):
        self.stack, self.status = stack, "UPDATE_COMPLETE" if self.stack else "CREATE_COMPLETE"
        self.on_change(stack)

    def parameters(self):
        return {name: self.stack.values[name] for name in self.stack.template["Parameters"]}

    def describe(self):
        description = {"StackName": STACK, "StackStatus": self.status}
        if not self.stack:
            return description
        outputs = self.stack.outputs().items()
        return description | {
            "Parameters": [
                {"ParameterKey": key, "ParameterValue": str(it).encode("ascii", "replace").decode()}
                for key, it in self.parameters().items()
            ],
            "Outputs": [{"OutputKey": key, "OutputValue": self.to_loopback(it)} for key, it in outputs],
        }

    def create_change_set(self, form):
        values = {}
        for field, name in form.items():
            if field.endswith(".ParameterKey"):
                value = field.replace("ParameterKey", "ParameterValue")
                values[name] = form[value] if value in form else self.parameters()[name]
        stack = Stack(self.read_object(form["TemplateURL"]).decode(), **values)
        kinds = {it["Type"] for it in stack.template["Resources"].values()}
        if unknown := [kind for kind in kinds if kind.split("::")[1] in self.missing_services]:
            raise Refusal(400, "ValidationError", f"Unrecognized resource types: {unknown}")
        if broken := stack.broken_rules():
            raise Refusal(400, "ValidationError", broken[0])
        stack.resolve_all()
        self.change_set, self.status = stack, self.status or "REVIEW_IN_PROGRESS"
        return {"Id": "change-set"}

    def result(self, action, form):
        name = form.get("StackName", STACK)
        if name == SAM_STACK["StackName"]:
            return {"Stacks": [SAM_STACK]}
        if action == "CreateChangeSet":
            return self.create_change_set(form)
        if name != STACK or not self.status:
            raise Refusal(400, "ValidationError", f"Stack with id {name} does not exist")
        match action:
            case "DescribeStacks":
                return {"Stacks": [self.describe()]}
            case "ListStackResources":
                kind, functions = "AWS::Lambda::Function", self.stack.functions().values()
                listed = [
                    {"ResourceType": kind, "PhysicalResourceId": it["FunctionName"]} for it in functions
                ]
                return {"StackResourceSummaries": listed}
            case "GetTemplateSummary":
                return {"Parameters": [{"ParameterKey": key} for key in self.parameters()]}
            case "DescribeChangeSet":
                return {"Status": "CREATE_COMPLETE", "ChangeSetId": "change-set", "Changes": []}
            case "ExecuteChangeSet":
                self.put(self.change_set)
                return {}
            case "DescribeStackEvents":
                event = {"EventId": "1", "StackId": STACK, "StackName": STACK, "Timestamp": datetime.now(UTC)}
                event |= {"LogicalResourceId": STACK, "PhysicalResourceId": STACK}
                event |= {"ResourceType": "AWS::CloudFormation::Stack", "ResourceStatus": self.status}
                return {"StackEvents": [event]}
        raise Refusal(400, "InvalidAction", action)

    def answer(self, authorize, form):
        action = form["Action"]
        try:
            authorize(f"cloudformation:{action}", (self.stack or Stack()).ref("AWS::StackId"))
            reply = {f"{action}Response": {f"{action}Result": self.result(action, form)}}
            return 200, {}, xml(reply).encode()
        except Refusal as refusal:
            error = {"Error": {"Code": refusal.code, "Message": refusal.message}}
            return refusal.status, {}, xml({"ErrorResponse": error}).encode()
