// Hands the form's sign-in to the service, and goes back to the app that asked for it.
const form = document.querySelector("countersign-form");
const [trouble, onward] = ["trouble", "onward"].map((id) => document.getElementById(id));
const { request } = document.querySelector("main").dataset;

async function handOver(accessToken) {
  trouble.hidden = onward.hidden = true;
  const reply = await fetch(new URL("session", import.meta.url), {
    method: "POST",
    headers: { authorization: `Bearer ${accessToken}`, "content-type": "application/json" },
    body: JSON.stringify({ request }),
    signal: AbortSignal.timeout(15_000),
  }).catch(() => undefined);
  const body = await reply?.json().catch(() => undefined);
  // The account page works without it. An app would only ask for a sign-in once more.
  if (!request) return;
  if (body?.location) leaveFor(body.location);
  else if (reply?.status === 410) location.reload();
  // The app wants a newer sign-in than the one that the form remembered.
  else if ([401, 403].includes(reply?.status)) form.formResetCallback();
  else offer(() => handOver(accessToken), trouble);
}

function leaveFor(address) {
  // A browser may open a native app only on a tap.
  if (!/^https?:/.test(address)) offer(() => location.replace(address));
  location.replace(address);
}

function offer(action, reason = onward) {
  reason.hidden = onward.hidden = false;
  onward.onclick = action;
}

form.addEventListener("countersign-signed-in", ({ detail }) => handOver(detail.accessToken));
