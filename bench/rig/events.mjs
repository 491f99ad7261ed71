// API Gateway events. Each comes from a new address and names a new phone, so that no limit is met.
import { randomUUID } from "node:crypto";
import { read } from "./repository.mjs";

const sample = JSON.parse(read("events/otp-verify-phone.json"));
let [callers, phones] = [0, 0];

export function post(path, body) {
  const event = { ...structuredClone(sample), routeKey: `POST ${path}`, rawPath: path, body: JSON.stringify(body) };
  // Over 512 networks, as the adaptive guard groups them.
  const sourceIp = `198.${18 + ((++callers >> 8) & 1)}.${callers & 255}.${(callers >> 9) & 255}`;
  Object.assign(event.requestContext.http, { path, sourceIp });
  // It is stored with each event, so its length counts towards capacity.
  event.headers["user-agent"] =
    "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Mobile Safari/537.36";
  // As the npm client sends with every call.
  event.headers["idempotency-key"] = randomUUID();
  return event;
}

/** British mobiles, spread over 300 ranges so that the pumping guard blocks none. */
export const newPhone = () => `+447${100 + (++phones % 300)}${100_000 + phones}`;

export const requestEvent = (phone = newPhone(), context = "signup") =>
  post("/functions/v1/otp-request", { phone, context });

/** The right code for a request that was just made, read from its call to SNS. */
export function verifyEvent({ reply, calls }) {
  const message = new URLSearchParams(calls.find(({ service }) => service === "SNS").input).get("Message");
  const { challengeId } = JSON.parse(reply.body);
  return post("/functions/v1/otp-verify", { challengeId, code: message.match(/\d{6}/)[0] });
}
