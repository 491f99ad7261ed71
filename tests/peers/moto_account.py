"""Moto on loopback, holding a `healthy` or a `broken` deployment. Prints its address.

With `stacks` as a second argument, it also holds the functions of the stacks `right` and `wrong`.

Moto lacks Lambda's GetAccountSettings, SES's GetAccount, and SNS's GetSMSSandboxAccountStatus and
ListOriginationNumbers. It never marks an identity as verified for sending, and writes DKIM's timestamp in a
form that the SDK refuses. It checks no signature, and says that a function's code is at AWS. Every other answer
is Moto's own.
"""

import io
import json
import logging
import sys
import threading
import zipfile

import boto3
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from moto.awslambda.exceptions import LambdaClientError
from moto.awslambda.models import LambdaFunction
from moto.awslambda.responses import LambdaResponse
from moto.awslambda.urls import url_paths as lambda_paths
from moto.core import DEFAULT_ACCOUNT_ID
from moto.core.responses import ActionResult
from moto.server import ThreadedMotoServer
from moto.ses.models import ses_backends
from moto.sesv2.responses import SESV2Response
from moto.sesv2.urls import url_paths
from moto.sns.responses import SNSResponse

REGION, DOMAIN = "us-east-1", "countersign.example"
healthy = sys.argv[1] == "healthy"

url_paths["{0}/v2/email/account$"] = SESV2Response.dispatch
SESV2Response.get_account = lambda _: json.dumps({"SendingEnabled": True, "ProductionAccessEnabled": healthy})
lambda_paths["{0}/2016-08-19/account-settings$"] = LambdaResponse.dispatch
limit = {"ConcurrentExecutions": 1000, "UnreservedConcurrentExecutions": 1000 if healthy else 10}
LambdaResponse.get_account_settings = lambda _: json.dumps({"AccountLimit": limit})
SNSResponse.get_sms_sandbox_account_status = lambda _: ActionResult({"IsInSandbox": not healthy})


def number(digits, country, status, capability):
    fields = {"Iso2CountryCode": country, "Status": status, "NumberCapabilities": [capability]}
    return {"PhoneNumber": digits, **fields}


def list_origination_numbers(call):
    """Each number on the first page is unfit for the United States in one way."""
    if call._get_param("NextToken"):
        fit = [number("+18005550100", "US", "Active", "SMS")]
        return ActionResult({"PhoneNumbers": fit if healthy else []})
    unfit = [
        number("+18005550101", "US", "Pending", "SMS"),
        number("+18005550102", "US", "Active", "VOICE"),
        number("+16135550103", "CA", "Active", "SMS"),
    ]
    return ActionResult({"PhoneNumbers": unfit, "NextToken": "second"})


def get_function_if_signed(call, get_function=LambdaResponse.get_function):
    """Signs the request again with botocore. A session token, if one is sent, must be signed too."""
    token = call.headers.get("X-Amz-Security-Token")
    signer = SigV4Auth(Credentials("dummy", "dummy"), "lambda", REGION)
    names = ["Host", "X-Amz-Date", *(["X-Amz-Security-Token"] if token else [])]
    request = AWSRequest("GET", call.uri, headers={name: call.headers.get(name, "") for name in names})
    request.context["timestamp"] = request.headers["X-Amz-Date"]
    signature = signer.signature(signer.string_to_sign(request, signer.canonical_request(request)), request)
    if not call.headers.get("Authorization", "").endswith(f"Signature={signature}"):
        refusal = LambdaClientError("InvalidSignatureException", "The signature does not match.")
        refusal.code = 403
        raise refusal
    return get_function(call)


def get_code_from_here(function, get_code=LambdaFunction.get_code):
    where = {"Bucket": "code", "Key": function.function_name}
    return get_code(function) | {"Code": {"Location": s3.generate_presigned_url("get_object", where)}}


SNSResponse.list_origination_numbers = list_origination_numbers
LambdaResponse.get_function = get_function_if_signed
LambdaFunction.get_code = get_code_from_here

logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
server.start()
url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
session = boto3.Session("dummy", "dummy", region_name=REGION)
dynamodb, secrets, ses, sns, s3, iam, functions = (
    session.client(name, endpoint_url=url)
    for name in ["dynamodb", "secretsmanager", "sesv2", "sns", "s3", "iam", "lambda"]
)


def keys(partition, sort):
    return [{"AttributeName": partition, "KeyType": "HASH"}, {"AttributeName": sort, "KeyType": "RANGE"}]


indexes = {"byOwner": ("ownerPk", "ownerSk")} | ({"byTime": ("timePk", "timeSk")} if healthy else {})
attributes = ["pk", "sk", *(name for pair in indexes.values() for name in pair)]
dynamodb.create_table(
    TableName="codes",
    BillingMode="PAY_PER_REQUEST",
    KeySchema=keys("pk", "sk"),
    AttributeDefinitions=[{"AttributeName": name, "AttributeType": "S"} for name in attributes],
    GlobalSecondaryIndexes=[
        {"IndexName": name, "KeySchema": keys(*pair), "Projection": {"ProjectionType": "KEYS_ONLY"}}
        for name, pair in indexes.items()
    ],
    **({"StreamSpecification": {"StreamEnabled": True, "StreamViewType": "NEW_IMAGE"}} if healthy else {}),
)
if healthy:
    expiry = {"Enabled": True, "AttributeName": "ttl"}
    dynamodb.update_time_to_live(TableName="codes", TimeToLiveSpecification=expiry)

root = {"OTP_SECRET": "first-root-key-" * (3 if healthy else 1), "OTP_API_KEY": "the-backend's-key"}
secrets.create_secret(Name="root", SecretString=json.dumps(root))
secrets.create_secret(Name="providers", SecretString="{}")
secrets.create_secret(Name="auth", SecretString=json.dumps({"OTP_TOTP_KEY": "k" * 64} if healthy else {}))
secrets.create_secret(Name="bare", SecretString="a-bare-key")

signing = {"DkimSigningAttributes": {"NextSigningKeyLength": "RSA_2048_BIT"}} if healthy else {}
ses.create_email_identity(EmailIdentity=DOMAIN, **signing)
identity = ses_backends[DEFAULT_ACCOUNT_ID][REGION].email_identities[DOMAIN]
identity.verified_for_sending_status = True
identity.dkim_attributes.pop("LastKeyGenerationTimestamp", None)
sns.set_sms_attributes(attributes={"MonthlySpendLimit": "500" if healthy else "1"})


def elf(machine):
    return b"\x7fELF\x02\x01\x01".ljust(16, b"\0") + b"\x03\0" + machine.to_bytes(2, "little") + bytes(44)


def deploy(name, architecture, binary, role, variables):
    package = io.BytesIO()
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("bootstrap", binary)
    s3.put_object(Bucket="code", Key=name, Body=package.getvalue())
    functions.create_function(
        FunctionName=name,
        Runtime="provided.al2023",
        Handler="bootstrap",
        Role=role,
        Architectures=[architecture],
        Code={"S3Bucket": "code", "S3Key": name},
        Environment={"Variables": variables},
    )


def deploy_stacks():
    s3.create_bucket(Bucket="code")
    role = iam.create_role(RoleName="function", AssumeRolePolicyDocument="{}")["Role"]["Arn"]
    x86_64, arm64, mach_o = elf(62), elf(183), b"\xcf\xfa\xed\xfe".ljust(64, b"\0")
    variables = {"OTP_TABLE": "codes", "OTP_SECRET_IDS": "root,providers", "OTP_ENV": "staging"}
    for name in ["otp-request", "otp-verify", "otp-worker", "otp-tasks", "hooks", "admin", "auth"]:
        own = {"OTP_SECRET_IDS": "root,providers,auth"} if name == "auth" else {}
        deploy(f"right-{name}", "arm64", arm64, role, variables | own | {"OTP_EMAIL_FROM": f"codes@{DOMAIN}"})
    for name, architecture, binary in [
        ("otp-request", "x86_64", x86_64),
        ("otp-verify", "x86_64", arm64),
        ("otp-worker", "x86_64", mach_o),
        ("otp-tasks", "x86_64", x86_64),
        ("hooks", "x86_64", x86_64),
        ("twilio-compat", "arm64", x86_64),
    ]:
        deploy(f"wrong-{name}", architecture, binary, role, variables | {"OTP_EMAIL_FROM": ""})
    s3.delete_object(Bucket="code", Key="wrong-hooks")


if "stacks" in sys.argv:
    deploy_stacks()

print(json.dumps(url), flush=True)
threading.Event().wait()
