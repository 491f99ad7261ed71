// One person's calls, each put on record.
import { setTimeout as sleep } from "node:timers/promises";
import { isOk } from "./history.mjs";
import { ROUTES } from "./routes.mjs";

const INBOX_LOOKS = 80;

export function client({ fleet, history, count, variables }, to, sourceIp) {
  const { calls, messages } = history.of(to.email ?? to.phone);

  /** `key` is the `Idempotency-Key`, and `id` goes at the end of the path. */
  async function call(kind, body, { key, bearer, id } = {}) {
    const { name, method, path: base } = ROUTES[kind];
    const [path, token] = [id ? `${base}/${id}` : base, kind === "redeem" ? variables.OTP_API_KEY : bearer];
    const { start, end, result } = await fleet.invoke(name, {
      version: "2.0",
      rawPath: path,
      headers: {
        host: "api.example.com",
        "content-type": "application/json",
        "idempotency-key": key,
        authorization: token && `Bearer ${token}`,
        "x-telegram-bot-api-secret-token": kind === "chat" ? variables.TELEGRAM_WEBHOOK_SECRET : undefined,
      },
      requestContext: { http: { method, path, sourceIp }, stage: "$default", timeEpoch: 0 },
      body: method === "GET" || method === "DELETE" ? undefined : JSON.stringify(body),
    });
    const reply = result?.body ? JSON.parse(result.body) : result;
    const outcome = !result ? "killed" : result.statusCode < 300 ? "ok" : (reply.error?.code ?? "unreadable");
    const record = { kind, start, end, body, key, bearer, id, outcome, reply };
    calls.push(record);
    count(`${kind} ${outcome}`);
    return record;
  }

  /** The newest code since `asked` began, after a wait for it if the call succeeded. */
  async function codeFor(asked, context, isWanted = () => true) {
    const arrived = () => messages.findLast((it) => it.context === context && it.at >= asked.start && isWanted(it));
    for (let looks = 0; looks < INBOX_LOOKS && isOk(asked) && !arrived(); looks++) await sleep(100);
    return arrived()?.code;
  }

  return {
    to,
    record: history.of(to.email ?? to.phone),
    call,
    codeFor,
    /** Asks for a code, and waits a while for it. `code` is missing if none came. */
    async obtain(context, bind, key) {
      const asked = await call("request", { ...to, context, bind }, { key });
      // Even the code of a declined message is tried, as if the provider had sent it after all.
      return { to, context, bind, challengeId: asked.reply?.challengeId, code: await codeFor(asked, context) };
    },
  };
}
