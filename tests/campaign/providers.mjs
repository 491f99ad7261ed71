// SES, SNS, Telegram, the ID tokens' keys and the app's webhook, all unreliable.
// Each gives a reply, or nothing to have the connection cut.
import { randomUUID } from "node:crypto";
import { KEY_SET } from "./id-tokens.mjs";
import { contextOf } from "./policy.mjs";

const SEND = { sendThrottled: 0.04, sendDeclined: 0.02, sendUnanswered: 0.03, throttledSpell: 0.003 };
// Longer than an inline send goes on retrying.
const SPELL_MS = 1000;

const xml = (tag, ...inner) => (inner.length ? `<${tag}>${xml(...inner)}</${tag}>` : tag);
const json = (status, body) => ({ status, body: JSON.stringify(body) });

export function providers({ history, random, count }) {
  const throttledUntil = { mail: 0, sms: 0 };
  const draw = (odds) => {
    const fault = random.draw(odds);
    if (fault) count(fault);
    return fault;
  };
  const receive = (provider, target, text) => {
    let fault = draw(throttledUntil[provider] > Date.now() ? { sendThrottled: 1 } : SEND);
    if (fault === "throttledSpell") [throttledUntil[provider], fault] = [Date.now() + SPELL_MS, "sendThrottled"];
    // A notice has no code.
    const [code] = text.match(/^\d+/m) ?? [];
    const bind = text.match(/approves?:? "(.*)"/)?.[1];
    if (code) history.of(target).messages.push({ at: Date.now(), code, context: contextOf(code), bind, fault });
    return fault;
  };
  return {
    mail({ Destination, Content }) {
      const fault = receive("mail", Destination.ToAddresses[0], Content.Simple.Body.Text.Data);
      if (fault === "sendThrottled") return json(429, { __type: "TooManyRequestsException" });
      if (fault === "sendDeclined") return json(500, { __type: "InternalFailure" });
      if (!fault) return json(200, { MessageId: randomUUID() });
    },
    sms(form) {
      const fault = receive("sms", form.get("PhoneNumber"), form.get("Message"));
      if (fault === "sendThrottled") return { status: 429, body: xml("ErrorResponse", "Error", "Code", "Throttled") };
      if (fault === "sendDeclined")
        return { status: 500, body: xml("ErrorResponse", "Error", "Code", "InternalError") };
      if (!fault) return { status: 200, body: xml("PublishResponse", "PublishResult", "MessageId", randomUUID()) };
    },
    telegram(message) {
      // `hooks` waits out the shorter pause itself, and leaves the longer one to the worker.
      if (draw({ botThrottled: 0.1 }))
        return json(429, { ok: false, parameters: { retry_after: random.pick([1, 4]) } });
      history.botReplies.push(message);
      return json(200, { ok: true });
    },
    keys: () => (draw({ keysThrottled: 0.05 }) ? json(429, {}) : json(200, KEY_SET)),
    webhook(event, id) {
      const fault = draw({ webhookDeclined: 0.05, webhookUnanswered: 0.03 });
      if (fault === "webhookDeclined") return json(503, {});
      history.events.push({ id, ...event });
      if (!fault) return json(200, {});
    },
  };
}
