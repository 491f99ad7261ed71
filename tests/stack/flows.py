"""Takes every function through its work, so that it makes each kind of AWS call that it can."""

import base64
import itertools
import json
from urllib.parse import urlencode

from tests.stack.local_stack import sample
from tests.stack.loopback import client

PASSWORD = "a long and unusual passphrase"
phones = (f"+4474001234{number:02}" for number in itertools.count())


def prove(local, bearer=None, **ask):
    asked = local.call("POST", "/functions/v1/otp-request", ask, bearer)
    local.drain_stream()
    answer = {"challengeId": asked["challengeId"], "code": local.dev.last_code()}
    return local.call("POST", "/functions/v1/otp-verify", answer, bearer)


def codes(local):
    for context in ["signup", "queued"]:
        prove(local, phone=next(phones), context=context)
        proof = prove(local, email=f"{context}@example.com", context=context)["proof"]
        redemption = {"proof": proof, "context": context}
        local.call("POST", "/api/v1/proofs/redeem", redemption, local.dev.variables["OTP_API_KEY"])


def accounts(local):
    email = "bea@example.com"
    sign_in = {"email": email, "password": PASSWORD}
    registration = local.call("POST", "/auth/register", sign_in)["registrationId"]
    local.drain_stream()
    answer = {"email": email, "otp": local.dev.last_code(), "registrationId": registration}
    local.call("POST", "/auth/verify-otp", answer)
    proof = prove(local, email=email, context="password_reset")["proof"]
    local.call("POST", "/auth/reset-password", {"proof": proof, "password": PASSWORD})
    tokens = local.call("POST", "/auth/login", sign_in)
    access = local.call("POST", "/auth/refresh", {"refreshToken": tokens["refreshToken"]})["accessToken"]
    # The second phone takes the place of the first.
    for _ in range(2):
        prove(local, access, phone=next(phones), context="signup")
    local.call("POST", "/api/v1/portal/link-telegram", {}, access)
    local.call("PATCH", "/auth/me", {"twoFactor": True}, access)
    ticket = local.call("POST", "/auth/login", sign_in)["secondFactor"]["ticket"]
    local.drain_stream()
    tokens = local.call("POST", "/auth/token", {"ticket": ticket, "code": local.dev.last_code()})
    local.call("DELETE", "/auth/me", bearer=tokens["accessToken"])


def hooks(local):
    secret = {"x-telegram-bot-api-secret-token": local.dev.variables["TELEGRAM_WEBHOOK_SECRET"]}
    updates = itertools.count(1)

    def say(person, **content):
        message = {"chat": {"id": person, "type": "private"}, "from": {"id": person}, **content}
        local.call(
            "POST", "/telegram/webhook", {"update_id": next(updates), "message": message}, None, secret
        )

    say(1, text="/start")
    say(1, text="cai@example.com")
    say(1, text=local.dev.last_code())
    say(2, text="/start")
    say(2, contact={"user_id": 2, "phone_number": next(phones)})
    bounce = sample("hooks-ses-bounce.json")
    bounce["Records"][0]["Sns"]["TopicArn"] = local.stack.ref("MailEvents")
    local.functions["Hooks"].invoke(bounce)


def twilio_compat(local):
    password = base64.b64encode(f"AC0:{local.dev.variables['OTP_TWILIO_COMPAT_KEY']}".encode()).decode()
    headers = {"authorization": f"Basic {password}", "content-type": "application/x-www-form-urlencoded"}

    def post(path, **form):
        return local.call("POST", f"/v2/Services/VA{'0' * 32}/{path}", urlencode(form), None, headers)

    for to, channel in [(next(phones), "sms"), ("dov@example.com", "email")]:
        post("Verifications", To=to, Channel=channel)
        assert post("VerificationCheck", To=to, Code=local.dev.last_code())["status"] == "approved"


def support(local):
    def admin(method, path, body=None):
        return local.call(method, f"/admin/{path}", body, local.dev.variables["OTP_ADMIN_KEY"])

    target = {"target": "eli@example.com"}
    proof = prove(local, email=target["target"], context="login")["proof"]
    user = local.call("POST", "/auth/token", {"proof": proof})["user"]["id"]
    asked = local.call("POST", "/functions/v1/otp-request", {"email": target["target"], "context": "signup"})
    local.drain_stream()
    assert "sent|" in json.dumps(admin("GET", "statistics")), "the stream's filters starve the aggregates"
    admin("GET", "audit")
    admin("POST", "users/search", target)
    admin("POST", "challenges/search", {})
    admin("POST", "challenges/search", target)
    admin("GET", f"challenges/{asked['challengeId']}")
    admin("POST", f"challenges/{asked['challengeId']}/cancel", {})
    for action in ["disable", "enable", "reset-two-factor"]:
        admin("POST", f"users/{user}/{action}", {})
    client("sesv2", local.dev.url).put_suppressed_destination(EmailAddress=target["target"], Reason="BOUNCE")
    for action in ["unlock", "erase"]:
        admin("POST", f"targets/{action}", target)


def failures(local):
    ask = {"phone": next(phones), "context": "signup"}
    for down, wanted in [("sns", 502), ("dynamodb", 503), (None, 200), (None, 429)]:
        local.recorder.service_down = down
        status, _, reply = local.request("POST", "/functions/v1/otp-request", body=json.dumps(ask).encode())
        assert status == wanted, reply
        if down:
            ask["phone"] = next(phones)


def run_all(local):
    for flow in [codes, accounts, hooks, twilio_compat, support, failures]:
        flow(local)
        local.drain_stream()
    local.functions["OtpTasks"].invoke(sample("otp-worker-sweep.json"))
    assert local.call("GET", "/api/v1/users", None, local.dev.variables["OTP_USERS_KEY"])["users"]
