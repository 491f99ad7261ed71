"""For each operation of the OpenAPI file, a request that succeeds, with the state and the key that it needs.

`service` has `call`, `drain_stream` and `dev`, as a `LocalStack` does.
"""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import parse_qsl, urlsplit

import jwt
import pyotp
import requests

from deploy.revision import REPOSITORY
from tests.contract.ways_in import new_identity, new_passkey
from tests.stack.flows import PASSWORD

OPENAPI = REPOSITORY / "docs/openapi.json"
numbers = itertools.count()
CLIENT = {"client_id": "shop", "redirect_uri": "https://shop.example.com/callback"}
AUTHORIZATION = CLIENT | {"response_type": "code", "scope": "openid offline_access"}


@dataclass
class Example:
    body: dict | None = None
    bearer: str | None = None
    id: str | None = None
    language: str | None = None
    query: dict | None = None

    @property
    def path_parameters(self):
        return {name: value for name, value in [("id", self.id), ("language", self.language)] if value}

    @property
    def headers(self):
        return {"authorization": f"Bearer {self.bearer}"} if self.bearer else {}


def new_email():
    return f"person{next(numbers)}@example.com"


def new_phone():
    return f"+44740012{next(numbers):04}"


class Examples:
    def __init__(self, service):
        self.service, self.keys = service, service.dev.variables
        self.read = defaultdict(set)

    def code_for(self, target):
        self.service.drain_stream()
        dev = self.service.dev

        def codes():
            texts = [message["text"] for message in dev.get("/dev/messages") if message["to"] == target]
            return [code for text in texts for code in re.findall(r"\b\d{6}\b", text)]

        # A queued message comes after the reply.
        code = dev.until(lambda: set(codes()) - self.read[target]).pop()
        self.read[target].add(code)
        return code

    def ask(self, context, bearer=None, **target):
        """Gives the right answer to a new challenge."""
        asked = self.service.call("POST", "/functions/v1/otp-request", {"context": context, **target}, bearer)
        return {"challengeId": asked["challengeId"], "code": self.code_for(*target.values())}

    def prove(self, context, bearer=None, **target):
        answer = self.ask(context, bearer, **target)
        return self.service.call("POST", "/functions/v1/otp-verify", answer, bearer)["proof"]

    def sign_in(self):
        return self.service.call("POST", "/auth/token", {"proof": self.prove("login", email=new_email())})

    def with_phone(self):
        tokens, phone = self.sign_in(), new_phone()
        self.prove("signup", tokens["accessToken"], phone=phone)
        return tokens, phone

    def as_client(self, **form):
        return CLIENT | {"client_secret": self.keys["OTP_CLIENT_SECRET_SHOP"]} | form

    def browse(self, method, path, **parts):
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, self.service.url + path, allow_redirects=False, **parts)

    def client_code(self):
        """The form that redeems a new code."""
        bearer = {"authorization": f"Bearer {self.sign_in()['accessToken']}"}
        cookie = self.browse("POST", "/oauth/session", json={}, headers=bearer).headers["set-cookie"]
        back = self.browse("GET", "/oauth/authorize", params=AUTHORIZATION, headers={"cookie": cookie})
        code = dict(parse_qsl(urlsplit(back.headers["location"]).query))["code"]
        return self.as_client(grant_type="authorization_code", code=code)

    def client_tokens(self):
        return self.browse("POST", "/oauth/token", data=self.client_code()).json()

    @cached_property
    def user(self):
        """For the operations that any account serves, in whatever state the others left it."""
        return self.sign_in()["user"]

    @cached_property
    def caller(self):
        return {"caller_id": self.with_phone()[1]}

    def of(self, operation):
        call = self.service.call
        admin, backend, voice = (self.keys[f"OTP_{name}_KEY"] for name in ["ADMIN", "API", "VOICE"])
        users = self.keys["OTP_USERS_KEY"]
        match operation:
            case "getPublicKeys" | "getDiscovery" | "getScript" | "challengePasskey":
                return Example()
            case "getWords":
                return Example(language="de-AT")
            case "redeemProof":
                proof = self.prove("signup", email=new_email())
                return Example({"proof": proof, "context": "signup"}, backend)
            case "requestCode":
                return Example({"phone": new_phone(), "context": "signup"})
            case "verifyCode":
                return Example(self.ask("signup", phone=new_phone()))
            case "relayCode":
                return Example({"phone": new_phone(), "code": "482913"}, backend)
            case "reportRelayedCode":
                sent = call("POST", "/api/v1/relay", {"phone": new_phone(), "code": "482913"}, backend)
                return Example({"id": sent["id"]}, backend)
            case "register":
                return Example({"email": new_email(), "password": PASSWORD})
            case "resendCode":
                return Example({"email": new_email()})
            case "confirmRegistration":
                email = new_email()
                pending = call("POST", "/auth/register", {"email": email, "password": PASSWORD})
                code = self.code_for(email)
                return Example({"email": email, "otp": code, "registrationId": pending["registrationId"]})
            case "login":
                tokens = self.sign_in()
                call("PATCH", "/auth/me", {"password": PASSWORD}, tokens["accessToken"])
                return Example({"email": tokens["user"]["email"], "password": PASSWORD})
            case "getToken":
                return Example({"proof": self.prove("login", email=new_email())})
            case "refresh" | "logout":
                return Example({"refreshToken": self.sign_in()["refreshToken"]})
            case "resetPassword":
                proof = self.prove("password_reset", phone=self.with_phone()[1])
                return Example({"proof": proof, "password": PASSWORD})
            case "checkReset":
                return Example({"proof": self.prove("password_reset", phone=self.with_phone()[1])})
            case "updateMe":
                return Example({"nickname": "Bea"}, self.sign_in()["accessToken"])
            case "getMe" | "deleteMe" | "removeTelegram" | "linkTelegram":
                return Example(None, self.sign_in()["accessToken"])
            case "removePhone":
                return Example(None, self.with_phone()[0]["accessToken"])
            case "getUser":
                return Example(None, backend, self.user["id"])
            case "updateUser":
                return Example({"onboardingStatus": "completed"}, backend, self.user["id"])
            case "createUser":
                return Example({"email": new_email(), "appMetadata": {"role": "editor"}}, users)
            case "listUsers":
                return Example(None, users)
            case "searchUsers":
                return Example({"target": self.user["email"]}, users)
            case "deleteUser" | "signOutUser":
                return Example(None, users, self.sign_in()["user"]["id"])
            case "authorize":
                return Example(query=AUTHORIZATION)
            case "endBrowserSignIn" | "getAccountPage":
                return Example()
            case "keepPageSignIn":
                return Example({"request": None}, self.sign_in()["accessToken"])
            case "getClientTokens":
                return Example(self.client_code())
            case "revokeClientToken":
                return Example(self.as_client(token=self.client_tokens()["refresh_token"]))
            case "getUserInfo":
                return Example(None, self.client_tokens()["access_token"])
            case "preCall":
                return Example(self.caller, voice)
            case "checkVoiceToken":
                started = call("POST", "/api/v1/voice/pre-call", self.caller, voice)
                return Example(started["dynamic_variables"], voice)
            case "getAudit" | "getStatistics" | "getGuard":
                return Example(None, admin)
            case "getChallenge" | "cancelChallenge":
                return Example(None, admin, self.ask("signup", phone=new_phone())["challengeId"])
            case "searchChallenges" | "findUser" | "findTarget" | "unlockTarget":
                return Example({"target": self.user["email"]}, admin)
            case "eraseTarget":
                return Example({"target": self.sign_in()["user"]["email"]}, admin)
            case "disableUser" | "enableUser" | "resetTwoFactor":
                return Example(None, admin, self.user["id"])
            case "removeUsersPhone" | "removeUsersPasskeys" | "removeUsersIdentities":
                return Example(None, admin, self.user["id"])
            case "secureUser":
                user = self.sign_in()["user"]
                return Example({"keep": user["email"]}, admin, user["id"])
            case "trustPlace":
                return Example({"country": "GB"}, admin)
            case "blockPlace":
                return Example({"country": "FR"}, admin)
        return self.of_member(operation, self.sign_in()["accessToken"])

    def of_member(self, operation, token):
        def call(path, body=None):
            return self.service.call("POST", path, body, token)

        def passkey():
            return new_passkey(call("/auth/passkeys/options"), self.service.origin)

        match operation:
            case "startTotp" | "removeTotp" | "startPasskey" | "listPasskeys" | "listSessions":
                return Example(None, token)
            case "confirmTotp":
                return Example({"code": pyotp.parse_uri(call("/auth/totp")["uri"]).now()}, token)
            case "renewRecoveryCodes":
                call("/auth/totp/confirm", {"code": pyotp.parse_uri(call("/auth/totp")["uri"]).now()})
                return Example(None, token)
            case "addPasskey":
                return Example(passkey(), token)
            case "renamePasskey":
                return Example({"name": "Laptop"}, token, call("/auth/passkeys", passkey())["id"])
            case "removePasskey":
                return Example(None, token, call("/auth/passkeys", passkey())["id"])
            case "linkIdentity":
                return Example(new_identity(), token)
            case "unlinkIdentity":
                call("/auth/identities", new_identity())
                return Example(None, token, "google")
            case "endSession":
                return Example(None, token, jwt.decode(token, options={"verify_signature": False})["sid"])
        raise LookupError(f"{operation} needs an example here")
