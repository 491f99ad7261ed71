// The functions that are compared: how to start each, and how to make events that it must accept.
import { createHmac, randomUUID } from "node:crypto";
import { join } from "node:path";
import { build, stop } from "esbuild";
import { post, requestEvent, verifyEvent } from "../rig/events.mjs";

const times = (count, make) => Array.from({ length: count }, make);

export async function subjects(rig) {
  await build({
    entryPoints: ["node", "node-request", "node-secrets", "better-auth"].map((name) =>
      join(import.meta.dirname, `../peers/${name}.mjs`),
    ),
    outdir: rig.folder,
    outExtension: { ".js": ".cjs" },
    bundle: true,
    minify: true,
    platform: "node",
    target: "node20",
    // The SDK's ES modules can be tree-shaken, which gives Node its smallest bundle.
    mainFields: ["module", "main"],
    logLevel: "error",
  });
  await stop();
  const node = (name) => [process.execPath, "--use-openssl-ca", join(rig.folder, `${name}.cjs`)];
  const fetching = (ids) => ({ OTP_SECRET_IDS: ids, OTP_SECRET: "" });

  // The codes that otp-request makes while it is measured are the ones that otp-verify is given.
  const [codes, supplier] = [[], await rig.function("otp-request")];
  const verify = {
    command: [rig.binary("otp-verify")],
    async events(count) {
      while (codes.length < count) codes.push(verifyEvent(await supplier.invoke(requestEvent())));
      return codes.splice(0, count);
    },
  };
  const request = {
    command: [rig.binary("otp-request")],
    events: (count) => times(count, () => requestEvent()),
    after: (result) => codes.push(verifyEvent(result)),
  };
  const code = "012345";
  async function peerEvents(count) {
    const ids = times(count, () => randomUUID());
    const item = (id) => ({
      pk: { S: `PEER#${id}` },
      sk: { S: "-" },
      guesses: { N: "0" },
      expiresAt: { N: String(Date.now() + 300_000) },
      codeHash: { S: createHmac("sha256", rig.secret).update(id).update(code).digest("base64") },
    });
    await rig.table.put(ids.map(item));
    return ids.map((challengeId) => post("/verify", { challengeId, code }));
  }
  const signIn = () => post("/api/auth/sign-in/email-otp", { email: `${randomUUID()}@example.com`, otp: code });

  return [
    { name: "otp-request", ...request },
    { name: "otp-verify", ...verify },
    { name: "Bare Rust", command: [rig.binary("bare-verify")], events: peerEvents },
    { name: "Bare Rust request", command: [rig.binary("bare-request")], events: request.events },
    { name: "Node request", command: node("node-request"), events: request.events },
    { name: "Node", command: node("node"), events: peerEvents },
    { name: "Better Auth", command: node("better-auth"), events: (count) => times(count, signIn) },
    // As in the template: otp-verify reads one secret, and otp-request two.
    { name: "otp-request with secrets", ...request, variables: fetching("root,providers"), coldOnly: true },
    { name: "otp-verify with secrets", ...verify, variables: fetching("root"), coldOnly: true },
    {
      name: "Node with secrets",
      command: node("node-secrets"),
      events: peerEvents,
      variables: fetching("root"),
      coldOnly: true,
    },
  ];
}
