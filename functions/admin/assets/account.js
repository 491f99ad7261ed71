// An account: who it is, what support can do to it, and its record.
import { actions, make, moment, panel, records, when } from "./dom.js";
import { paged, result } from "./slot.js";
import { resets, waysIn } from "./ways-in.js";
import { actionWords, resultWords } from "./words.js";

function facts(user, disabled) {
  const asText = (metadata) =>
    Object.keys(metadata ?? {}).length > 0 && make("pre", {}, JSON.stringify(metadata, undefined, 2));
  const all = {
    Status: disabled ? make("strong", { className: "holds" }, "Disabled") : "Enabled",
    Nickname: user.nickname,
    Address: user.email,
    Phone: user.phone,
    Language: user.locale,
    Created: user.createdAt && when(user.createdAt),
    Changed: user.updatedAt && when(user.updatedAt),
    Id: user.id,
    "App's metadata": asText(user.appMetadata),
    "User's metadata": asText(user.userMetadata),
  };
  const known = Object.entries(all).filter(([, value]) => value);
  return make(
    "dl",
    {},
    ...known.flatMap(([name, value]) => [make("dt", {}, name), make("dd", { dir: "auto" }, value)]),
  );
}

export function accountPanel(slot, dossier, { said, changed, isOwn }) {
  const { user, disabled } = dossier;
  const change = ({ route, body, question, outcome }) => ({
    path: `users/${user.id}/${route}`,
    body,
    question: isOwn && question ? `${ownWarning(route)}\n\n${question}` : question,
    done: () => changed(result(make("p", {}, outcome)), { user: user.id }),
  });
  const toggle = disabled
    ? { label: "Enable", route: "enable", outcome: "The account is enabled." }
    : {
        label: "Disable",
        route: "disable",
        question: "Disable this account, and sign it out?",
        outcome: "The account is disabled and signed out.",
      };
  const page = ({ audit, cursor }) => ({ rows: audit, cursor });
  const row = (it) => [moment(it.at), actionWords(it.action), resultWords(it.result), it.actor ?? it.ip];
  return panel(
    "Account",
    facts(user, disabled),
    waysIn(user),
    actions(...[toggle, ...resets(user)].map((it) => slot.action(it.label, change(it)))),
    securing((form, it) => slot.change(form, change(it))),
    said,
    make("h3", {}, "Its record"),
    paged(
      page(dossier),
      async ({ post }, cursor) => page(await post("users/search", { target: user.id, cursor })),
      (rows) => records("Audit", ["when", "what", "result", "by"], rows.map(row)),
    ),
  );
}

function ownWarning(route) {
  const loss = route === "disable" ? "Only another admin can then let you back in." : "You will be signed out.";
  return `This is your own account. ${loss}`;
}

function securing(submit) {
  const input = make("input", { required: true, autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    const keep = input.value.trim();
    submit(event.target, {
      route: "secure",
      body: { keep },
      question: `Leave ${keep} as the only way in? This removes the password and every second factor, and ends every sign-in.`,
      outcome: `A code to ${keep} is now the only way in, and every sign-in has ended.`,
    });
  };
  return make(
    "form",
    { className: "actions", onsubmit },
    make("label", {}, "If stolen, address or phone to keep", input),
    make("button", {}, "Secure account"),
  );
}
