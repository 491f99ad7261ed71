"""flask --app app run --port 8080"""

import os

import requests
from flask import Flask, request

URL = os.environ.get("COUNTERSIGN_URL", "http://127.0.0.1:3000")
API_KEY = os.environ["OTP_API_KEY"]
TEXT = {"content-type": "text/plain; charset=utf-8"}
app = Flask(__name__)


@app.get("/")
def page():
    return f"""<!doctype html>
<html lang="en">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>Join</title>
  <script src="{URL}/countersign.js" defer></script>
  <main>
    <h1>Join</h1>
    <form action="/join" method="post">
      <countersign-form name="proof" context="signup"></countersign-form>
      <button>Join</button>
    </form>
  </main>
</html>"""


@app.post("/join")
def join():
    reply = requests.post(
        f"{URL}/api/v1/proofs/redeem",
        json={"proof": request.form.get("proof", ""), "context": "signup"},
        headers={"authorization": f"Bearer {API_KEY}"},
        timeout=10,
    )
    if not reply.ok:
        return reply.json()["error"]["message"], reply.status_code, TEXT
    # Here your app finds or makes the user who has this target, and starts its own session.
    return f"Welcome, {reply.json()['target']}", TEXT
