"""An SMTP server on loopback. Prints its port, then each mail that it takes, as lines of JSON."""

import asyncio
import base64
import email
import email.policy
import json
import ssl
import sys

import trustme
from aiosmtpd.smtp import SMTP, AuthResult

security, name, authority_file, *flags = sys.argv[1:]
authority = trustme.CA()
authority.cert_pem.write_to_path(authority_file)
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
authority.issue_cert(name).configure_cert(tls)


def verdict(address):
    """550-5.1.1@refused.example.com is refused with 550 5.1.1."""
    codes, _, domain = address.partition("@")
    return f"{codes.replace('-', ' ')} Refused" if domain == "refused.example.com" else "250 OK"


class Handler:
    async def auth_XOAUTH2(self, server, arguments):
        offered = base64.b64decode(arguments[1])
        return AuthResult(success=offered == b"user=mailer\x01auth=Bearer smtp-token\x01\x01", handled=False)

    async def handle_MAIL(self, server, session, envelope, address, options):
        envelope.mail_from = address
        return verdict(address)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("hang-up-at-rcpt@"):
            server.transport.abort()
        envelope.rcpt_tos.append(address)
        return verdict(address)

    async def handle_DATA(self, server, session, envelope):
        if envelope.rcpt_tos[0].startswith("hang-up-at-data@"):
            server.transport.abort()
        if envelope.rcpt_tos[0].startswith("slow@"):
            await asyncio.sleep(4.2)
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        parts = {part.get_content_subtype(): part.get_content() for part in mail.iter_parts()}
        taken = {"to": envelope.rcpt_tos, "subject": mail["subject"], "signedIn": session.authenticated}
        taken |= {"from": envelope.mail_from, "utf8": envelope.smtp_utf8}
        taken |= {"automatic": mail["auto-submitted"], "id": mail["message-id"], "hello": session.host_name}
        print(json.dumps(taken | parts), flush=True)
        return "250 OK"


def authenticate(server, session, envelope, mechanism, login):
    return AuthResult(success=(login.login, login.password) == (b"mailer", b"smtp-secret"), handled=False)


def session():
    starttls = tls if security == "starttls" else None
    return SMTP(
        Handler(),
        tls_context=starttls,
        authenticator=authenticate,
        auth_require_tls=bool(starttls),
        enable_SMTPUTF8="--ascii-only" not in flags,
    )


async def main():
    loop = asyncio.get_running_loop()
    server = await loop.create_server(session, "127.0.0.1", 0, ssl=tls if security == "tls" else None)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


asyncio.run(main())
