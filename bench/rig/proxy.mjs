// TLS in front of the emulator. It times each call, and can delay it or ask for its consumed capacity.
import { once } from "node:events";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { setImmediate, setTimeout } from "node:timers/promises";

/** A timer alone is late by up to a millisecond, so the last stretch is polled. */
async function pause(ms) {
  const until = performance.now() + ms;
  await setTimeout(Math.max(0, ms - 2));
  while (performance.now() < until) await setImmediate();
}

export async function proxy(emulator, tls, secrets) {
  const state = { delayMs: 0, meter: false, calls: [], marks: [], endpoints: {} };
  const mark = (name) => state.marks.push({ name, at: performance.now() });

  async function answer(service, request, body) {
    if (service === "SECRETS_MANAGER") {
      const SecretString = JSON.stringify(secrets[JSON.parse(body).SecretId]);
      const headers = { "content-type": "application/x-amz-json-1.1" };
      return { status: 200, headers, body: JSON.stringify({ SecretString }) };
    }
    const metered = state.meter && service === "DYNAMODB";
    const sent = metered ? JSON.stringify({ ...JSON.parse(body), ReturnConsumedCapacity: "INDEXES" }) : body;
    return emulator.send(request.method, request.url, request.headers, sent);
  }

  // A port each, because on AWS each service is a host of its own and costs a handshake of its own.
  for (const service of ["DYNAMODB", "SNS", "SECRETS_MANAGER"]) {
    const server = createServer(tls, async (request, response) => {
      const input = await text(request);
      mark("called");
      const arrived = performance.now();
      if (state.delayMs) await pause(state.delayMs);
      const forwarded = performance.now();
      const reply = await answer(service, request, input);
      const [addedMs, emulatorMs] = [forwarded - arrived, performance.now() - forwarded];
      const operation = request.headers["x-amz-target"]?.split(".")[1];
      state.calls.push({ service, operation, input, output: reply.body, addedMs, emulatorMs });
      if (service === "SNS") state.onText?.(state.calls.at(-1));
      mark("answered");
      response.writeHead(reply.status, reply.headers).end(reply.body);
    });
    server.keepAliveTimeout = 0;
    await once(server.listen(0, "127.0.0.1"), "listening");
    state.endpoints[`AWS_ENDPOINT_URL_${service}`] = `https://127.0.0.1:${server.address().port}`;
  }
  return Object.assign(state, { mark });
}
