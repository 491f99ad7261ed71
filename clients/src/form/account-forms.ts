// The small screens that the account page's buttons lead to.
import { change } from "./changes.js";
import type { Screen } from "./frame.js";
import type { StepData } from "./progress.js";
import type { Steps } from "./steps.js";
import { isolated, type Word } from "./strings.js";
import { targetField } from "./target-field.js";

export function nameField({ frame }: Steps, label: "nickname" | "passkeyName", value = ""): HTMLElement {
  const [name, autocomplete] = label === "nickname" ? [label, label] : ["name", "off"];
  return frame.field(label, { name, autocomplete, value, dir: "auto", autocapitalize: "words", maxlength: "64" });
}

/** Cancel waits for a call that is under way, since leaving could not take the change back. */
function show(steps: Steps, screen: Screen, action: Word, part?: string): void {
  const { frame } = steps;
  frame.show({ ...screen, below: [frame.button(action, part), frame.link("cancel", () => steps.startOver())] });
}

/** Comes before every change that destroys something. */
export function askFirst(steps: Steps, { text, subject = "", action, change: wanted }: StepData["question"]): void {
  const above = [steps.frame.lead(text, isolated(subject))];
  show(
    steps,
    { title: "askTitle", above, submit: () => change(steps, wanted) },
    action,
    action === "turnOn" ? "button" : "button danger",
  );
}

export function askForNewTarget(steps: Steps, kind: StepData["newTarget"]): void {
  const { fields, read } = targetField(steps, kind, steps.host.typed);
  const current = steps.user?.[kind];
  const submit: Screen["submit"] = (values) => {
    const to = read(values);
    return to && change(steps, ["addTarget", { ...to, context: "signup" }]);
  };
  const above = [current && steps.frame.lead("replaces", isolated(current)), ...fields];
  show(steps, { title: "accountTitle", above, submit }, "send");
}

export function edit(steps: Steps, what: StepData["edit"]): void {
  const { frame, user } = steps;
  const title = "accountTitle";
  if (what === "password") {
    const above = [frame.lead("endsOthers"), ...frame.passwordFields("newPassword", user?.email)];
    show(steps, { title, above, submit: ({ password }) => change(steps, ["update", { password }]) }, "save");
  } else if (what === "nickname") {
    const above = [nameField(steps, what, user?.nickname ?? "")];
    show(steps, { title, above, submit: ({ nickname }) => change(steps, ["update", { nickname }]) }, "saveName");
  } else {
    const submit: Screen["submit"] = ({ name = "" }) => change(steps, ["renamePasskey", what.passkey, name]);
    show(steps, { title, above: [nameField(steps, "passkeyName", what.name)], submit }, "saveName");
  }
}
