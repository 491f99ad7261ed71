// The inbox pane. A mail's HTML is shown only in a sandboxed frame.
const inbox = document.getElementById("inbox");

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

function htmlView(id, subject) {
  const details = make("details", {}, make("summary", {}, "HTML"));
  const show = () =>
    details.append(make("iframe", { sandbox: "", title: `Mail: ${subject}`, src: `/dev/messages/${id}/html` }));
  details.addEventListener("toggle", show, { once: true });
  return details;
}

export function showLetter({ id, at, channel, to, subject, text, html }) {
  const parts = text.replaceAll("\n\n", "\n").split(/\b(\d{4,10})\b/);
  inbox.prepend(
    make(
      "article",
      {},
      make("time", { dateTime: at }, new Date(at).toLocaleTimeString()),
      make("h3", {}, `${channel === "sms" ? "SMS" : channel} to ${to}`),
      subject && make("p", { className: "subject", dir: "auto" }, subject),
      make("p", { dir: "auto" }, ...parts.map((part, place) => (place === 1 ? make("mark", {}, part) : part))),
      html && htmlView(id, subject),
    ),
  );
}

document.getElementById("clear").addEventListener("click", async () => {
  await fetch("/dev/messages", { method: "DELETE" });
  inbox.replaceChildren();
});
