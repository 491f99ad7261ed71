import { ExpressAuth, getSession } from "@auth/express";
import Credentials from "@auth/express/providers/credentials";
import { isCountersignError, redeemProof } from "@countersign/client/server";
import express from "express";

// Auth.js also needs AUTH_SECRET.
const { COUNTERSIGN_URL: url = "http://127.0.0.1:3000", OTP_API_KEY: apiKey, PORT = 8080 } = process.env;

const countersign = Credentials({
  id: "countersign",
  credentials: { proof: {} },
  async authorize({ proof }) {
    try {
      const { target } = await redeemProof(proof, { url, apiKey, context: "login" });
      return { id: target, name: target };
    } catch (error) {
      if (isCountersignError(error) && [401, 409].includes(error.status)) return null;
      throw error;
    }
  },
});

const auth = { providers: [countersign], trustHost: true };
const app = express();
app.use("/auth", ExpressAuth(auth));

app.get("/", async (request, response) => {
  const session = await getSession(request, auth);
  if (session) return response.type("text").send(`Welcome, ${session.user.name}`);
  response.send(`<!doctype html>
<html lang="en">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>Sign in</title>
  <script src="${url}/countersign.js" defer></script>
  <main>
    <h1>Sign in</h1>
    <form action="/auth/callback/countersign" method="post">
      <input type="hidden" name="csrfToken">
      <countersign-form name="proof" context="login"></countersign-form>
    </form>
  </main>
  <script>
    const form = document.forms[0];
    form.addEventListener("countersign-verified", async () => {
      form.csrfToken.value = (await (await fetch("/auth/csrf")).json()).csrfToken;
      form.submit();
    });
  </script>
</html>`);
});

app.listen(PORT, "127.0.0.1", () => console.log(`Open http://127.0.0.1:${PORT}`));
