// The one loopback address that the functions know: DynamoDB, the providers and the webhook.
import { once } from "node:events";
import { createServer } from "node:http";
import { readBody } from "./table.mjs";

/** `store` is also told the call's access key, which is how a process is known. */
export async function startProxy({ store, mail, sms, telegram, keys, webhook, onError }) {
  const route = ({ url, headers }, body) => {
    if (url === "/keys") return keys();
    if (headers["content-type"] === "application/x-www-form-urlencoded") return sms(new URLSearchParams(body));
    const input = JSON.parse(body);
    if (url === "/webhook") return webhook(input, headers["webhook-id"]);
    if (url.startsWith("/telegram/")) return telegram(input);
    if (url === "/v2/email/outbound-emails") return mail(input);
    return store(headers["x-amz-target"].split(".")[1], input, headers.authorization.match(/Credential=([^/]+)/)[1]);
  };
  const server = createServer(async (request, response) => {
    // A killed process leaves its call half written.
    const body = await readBody(request).catch(() => undefined);
    try {
      const reply = body !== undefined && (await route(request, body));
      if (reply) return response.writeHead(reply.status, { "content-type": "application/json" }).end(reply.body);
    } catch (error) {
      onError(error);
    }
    response.destroy();
  });
  server.keepAliveTimeout = 0;
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() };
}
