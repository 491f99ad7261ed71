"""Keeps a SQLite table in step with Countersign's users. It needs `pip install standardwebhooks`.

python sync.py users.db serve 8080     takes the webhooks
python sync.py users.db reconcile      mends whatever differs from the list, and prints those ids
"""

import json
import os
import sqlite3
import sys
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

from standardwebhooks import Webhook, WebhookVerificationError

URL = os.environ.get("COUNTERSIGN_URL", "http://127.0.0.1:3000")
LAST_VERSION = 2**62
User = dict[str, Any]

database = sqlite3.connect(sys.argv[1], isolation_level=None)
# A deleted user keeps a row with no data, so that a late event cannot bring them back.
database.execute(
    "CREATE TABLE IF NOT EXISTS users (id TEXT PRIMARY KEY, version INTEGER NOT NULL, data TEXT)"
)


def store(user_id: str, version: int, user: User | None) -> bool:
    """Events repeat and come out of order, so only a higher version replaces a row. Says whether this one did."""
    upsert = """INSERT INTO users VALUES (?, ?, ?) ON CONFLICT (id)
        DO UPDATE SET version = excluded.version, data = excluded.data WHERE excluded.version > version"""
    return database.execute(upsert, (user_id, version, user and json.dumps(user))).rowcount > 0


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(min(int(self.headers.get("content-length", 0)), 65536))
        try:
            event = Webhook(os.environ["OTP_WEBHOOK_SECRET"]).verify(body, dict(self.headers))
        except WebhookVerificationError:
            self.send_error(403)
            return
        if event["type"] in ("user.created", "user.updated", "user.deleted"):
            user = event["data"]["user"]
            store(user["id"], event["data"]["version"], None if event["type"] == "user.deleted" else user)
        self.send_response(204)
        self.end_headers()


def get(path: str) -> Any:
    headers = {"authorization": f"Bearer {os.environ['OTP_USERS_KEY']}"}
    with urlopen(Request(f"{URL}/api/v1/users{path}", headers=headers), timeout=30) as reply:
        return json.load(reply)


def listed_users() -> Iterator[User]:
    cursor: str | None = ""
    while cursor is not None:
        page = get(f"?{urlencode({'cursor': cursor})}")
        yield from page["users"]
        cursor = page.get("cursor")


def reconcile() -> list[str]:
    unseen = {row[0] for row in database.execute("SELECT id FROM users WHERE data IS NOT NULL")}
    mended = []
    for user in listed_users():
        unseen.discard(user["id"])
        if store(user["id"], user["version"], user):
            mended.append(user["id"])
    for user_id in filter(is_gone, unseen):
        store(user_id, LAST_VERSION, None)
        mended.append(user_id)
    return mended


def is_gone(user_id: str) -> bool:
    """The list lags a moment behind a new user, so ask before deleting one."""
    try:
        get(f"/{user_id}")
    except HTTPError as error:
        if error.code != 404:
            raise
        return True
    return False


if sys.argv[2] == "serve":
    server = HTTPServer(("127.0.0.1", int(sys.argv[3])), Receiver)
    print(json.dumps({"port": server.server_port}), flush=True)
    server.serve_forever()
else:
    print(json.dumps(reconcile()))
