import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";

const EXPORTS = `
  import { keyPair } from ${JSON.stringify(new URL("key-pair.mjs", import.meta.url))};
  for (let made = 0; made < 500; made++) {
    const { publicKey } = keyPair("ec", { namedCurve: "P-256" });
    for (let times = 0; times < 60; times++) publicKey.export({ format: "jwk" });
  }`;

test("a key can be exported while garbage is collected", () => {
  const flags = ["--max-semi-space-size=1", "--input-type=module", "--eval", EXPORTS];
  const { status, signal } = spawnSync(process.execPath, flags, { timeout: 60_000, killSignal: "SIGKILL" });
  assert.deepEqual({ status, signal }, { status: 0, signal: null });
});
