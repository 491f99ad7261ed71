// Cognito's custom SMS sender trigger, and the triggers that say when its code was entered.
import { buildClient, CommitmentPolicy, KmsKeyringNode } from "@aws-crypto/client-node";

const { decrypt } = buildClient(CommitmentPolicy.REQUIRE_ENCRYPT_ALLOW_DECRYPT);
const keyring = new KmsKeyringNode({ keyIds: [process.env.KEY_ARN] });

async function countersign(path, body) {
  const reply = await fetch(`${process.env.COUNTERSIGN_URL}/api/v1/${path}`, {
    method: "POST",
    headers: { authorization: `Bearer ${process.env.OTP_API_KEY}`, "content-type": "application/json" },
    body: JSON.stringify(body),
  });
  if (!reply.ok) throw new Error(`Countersign: ${reply.status} ${await reply.text()}`);
}

/** The `CustomSMSSender` trigger. */
export async function send({ triggerSource, request }) {
  // An invitation carries a temporary password, which is no code.
  if (triggerSource === "CustomSMSSender_AdminCreateUser") return;
  const { plaintext } = await decrypt(keyring, Buffer.from(request.code, "base64"));
  const { phone_number: phone, locale } = request.userAttributes;
  await countersign("relay", { phone, locale, code: plaintext.toString(), channel: "auto", expiresIn: 180 });
}

/** The `PostConfirmation` and `PostAuthentication` triggers. A report that fails must not stop a sign-in. */
export async function report(event) {
  const phone = event.request.userAttributes.phone_number;
  if (phone) await countersign("relay/verified", { phone }).catch(console.error);
  return event;
}
