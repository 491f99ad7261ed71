// Plays Telegram: what is typed goes to the webhook as an update, and the bot's replies come from the inbox.
const SAVED = "countersign-dev:chat";

const [log, keyboard, form, phone, newcomer] = ["log", "buttons", "form", "phone", "new"].map((name) =>
  document.getElementById(`chat-${name}`),
);
const variables = fetch("/dev/env").then((response) => response.json());
const newPerson = (phone) => ({ userId: Math.floor(Math.random() * 2 ** 40), phone, lines: [], buttons: [] });
let chat = JSON.parse(sessionStorage.getItem(SAVED)) ?? newPerson("+447400123456");

function save() {
  sessionStorage.setItem(SAVED, JSON.stringify(chat));
}

function bubble({ text, who }) {
  log.append(Object.assign(document.createElement("p"), { className: who, dir: "auto", textContent: text }));
  log.scrollTop = log.scrollHeight;
}

function addLine(line) {
  chat.lines.push(line);
  save();
  bubble(line);
}

async function send(content, shown) {
  addLine({ text: shown, who: "person" });
  const from = { id: chat.userId, first_name: "Ana", language_code: document.getElementById("language").value };
  const response = await fetch("/telegram/webhook", {
    method: "POST",
    headers: { "x-telegram-bot-api-secret-token": (await variables).TELEGRAM_WEBHOOK_SECRET },
    body: JSON.stringify({
      update_id: Date.now(),
      message: { from, chat: { id: chat.userId, type: "private" }, ...content },
    }),
  });
  if (!response.ok) addLine({ text: "Telegram is turned off in the settings.", who: "bot" });
}

function shareContact() {
  return send({ contact: { phone_number: chat.phone.replace(/\D/g, ""), user_id: chat.userId } }, chat.phone);
}

function drawButtons() {
  keyboard.replaceChildren(
    ...chat.buttons.map(({ text, request_contact }) => {
      const onclick = () => (request_contact ? shareContact() : send({ text }, text));
      return Object.assign(document.createElement("button"), { type: "button", textContent: text, onclick });
    }),
  );
}

function drawAll() {
  phone.value = chat.phone;
  log.replaceChildren();
  chat.lines.forEach(bubble);
  drawButtons();
}

export function showReply({ id, to, text, buttons = [] }) {
  // After a reload the inbox gives every reply again.
  if (to !== String(chat.userId) || chat.lines.some((line) => line.id === id)) return;
  chat.buttons = buttons;
  addLine({ id, text, who: "bot" });
  drawButtons();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const input = form.elements.text;
  send({ text: input.value }, input.value);
  input.value = "";
});

phone.addEventListener("input", () => {
  chat.phone = phone.value;
  save();
});

newcomer.addEventListener("click", () => {
  chat = newPerson(`+447400${100_000 + Math.floor(Math.random() * 900_000)}`);
  form.elements.text.value = "/start";
  save();
  drawAll();
});

drawAll();
