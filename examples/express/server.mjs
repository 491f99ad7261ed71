import { isCountersignError, redeemProof } from "@countersign/client/server";
import express from "express";

const { COUNTERSIGN_URL: url = "http://127.0.0.1:3000", OTP_API_KEY: apiKey, PORT = 8080 } = process.env;
const app = express();

app.get("/", (_request, response) => {
  response.send(`<!doctype html>
<html lang="en">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>Join</title>
  <script src="${url}/countersign.js" defer></script>
  <main>
    <h1>Join</h1>
    <form action="/join" method="post">
      <countersign-form name="proof" context="signup"></countersign-form>
      <button>Join</button>
    </form>
  </main>
</html>`);
});

app.post("/join", express.urlencoded(), async (request, response) => {
  try {
    const { target } = await redeemProof(request.body?.proof, { url, apiKey, context: "signup" });
    // Here your app finds or makes the user who has `target`, and starts its own session.
    response.type("text").send(`Welcome, ${target}`);
  } catch (error) {
    if (!isCountersignError(error)) throw error;
    response.status(error.status || 502);
    response.type("text").send(error.message || "Countersign could not be reached.");
  }
});

app.listen(PORT, "127.0.0.1", () => console.log(`Open http://127.0.0.1:${PORT}`));
