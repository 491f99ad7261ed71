// Everything that the functions run against, all of it on loopback.
import { subscribe } from "node:diagnostics_channel";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { certificates } from "./certificates.mjs";
import { emulator } from "./emulator.mjs";
import { launch } from "./process.mjs";
import { proxy } from "./proxy.mjs";
import { binary } from "./repository.mjs";
import { createTable } from "./table.mjs";

// The defaults, but for a context that queues and a budget that a long run cannot spend. More can be added to `[guard]`.
const SETTINGS = `allowed_countries = ["GB"]
[contexts.queued]
dispatch = "queued"
[guard]
per_hour = 10000000
per_day = 10000000
`;

export async function createRig(folders) {
  const folder = mkdtempSync(join(tmpdir(), "countersign-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true }));
  const tls = certificates(folder);
  const dev = await emulator(binary(folders, "countersign"));
  const { OTP_SECRET, OTP_API_KEY } = dev.variables;
  const front = await proxy(dev, tls.server, { root: { OTP_SECRET }, providers: { OTP_API_KEY } });
  // The Runtime API's first poll ends a function's start-up.
  subscribe("http.server.request.start", ({ request }) => request.url.endsWith("/next") && front.mark("polled"));

  const settings = (name, more = "") => {
    writeFileSync(join(folder, name), SETTINGS + more);
    return join(folder, name);
  };
  const base = {
    ...dev.variables,
    ...front.endpoints,
    SSL_CERT_FILE: tls.bundle,
    OTP_CONFIG: settings("default.toml"),
    OTP_TABLE: "speed",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
    BETTER_AUTH_TELEMETRY: "0",
    NODE_ENV: "production",
  };
  // Node would read the system's folder of roots too.
  const forNode = { SSL_CERT_DIR: mkdtempSync(join(folder, "empty-")) };
  const start = (command, variables) =>
    launch(front, command, { ...base, ...(command[0] === process.execPath && forNode), ...variables });
  return {
    folder,
    settings,
    start,
    proxy: front,
    secret: OTP_SECRET,
    rootCount: tls.count,
    table: await createTable(dev, base.OTP_TABLE),
    createTable: (name, options) => createTable(dev, name, options),
    binary: (name) => binary(folders, name),
    function: (name, variables) => start([binary(folders, name)], variables),
  };
}
