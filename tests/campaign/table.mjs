// A fresh `countersign dev`, used for its DynamoDB and its variables.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { Agent, request } from "node:http";
import { createInterface } from "node:readline";

// Not the server's own table, whose jobs its built-in worker would take before `otp-worker` could.
export const TABLE = "campaign";
const TIMEOUT_MS = 30_000;

export function readBody(message) {
  return new Promise((resolve, reject) => {
    let body = "";
    message.setEncoding("utf8").on("error", reject);
    message.on("data", (chunk) => {
      body += chunk;
    });
    message.on("end", () => resolve(body));
  });
}

export async function startTable(binary, folder) {
  // In the checkout, an earlier release would find today's settings file and refuse its new keys.
  const options = { cwd: folder, env: {}, stdio: ["ignore", "pipe", "inherit"] };
  const server = spawn(binary, ["dev", "--port", "0", "--json"], options);
  const agent = new Agent({ keepAlive: true });
  const close = () => {
    agent.destroy();
    server.kill("SIGKILL");
  };
  try {
    await once(server, "spawn");
    const [line] = await once(createInterface(server.stdout), "line", { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const { url, tableUrl } = JSON.parse(line);
    const send = (action, body) => post(tableUrl, agent, action, body);
    const call = async (action, input) => {
      const reply = await send(action, JSON.stringify({ TableName: TABLE, ...input }));
      if (reply.status !== 200) throw new Error(`${action}: ${reply.body}`);
      return JSON.parse(reply.body);
    };
    const variables = await (await fetch(`${url}/dev/env`, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
    await copyDefinition(call, variables.OTP_TABLE);
    return { variables: { ...variables, OTP_TABLE: TABLE }, send, call, scan: (prefix) => scan(call, prefix), close };
  } catch (error) {
    close();
    throw error;
  }
}

function post(url, agent, action, body) {
  const headers = {
    "content-type": "application/x-amz-json-1.0",
    "x-amz-target": `DynamoDB_20120810.${action}`,
    "x-amz-date": "20260101T000000Z",
    authorization:
      "AWS4-HMAC-SHA256 Credential=dummy/20260101/us-east-1/dynamodb/aws4_request, SignedHeaders=host, Signature=0",
  };
  return new Promise((resolve, reject) => {
    const call = request(url, { method: "POST", agent, headers, timeout: TIMEOUT_MS }, (reply) =>
      readBody(reply).then((text) => resolve({ status: reply.statusCode, body: text }), reject),
    );
    call.on("timeout", () => call.destroy(new Error(`${action} timed out`)));
    call.on("error", reject).end(body);
  });
}

async function copyDefinition(call, TableName) {
  const { Table } = await call("DescribeTable", { TableName });
  await call("CreateTable", {
    BillingMode: "PAY_PER_REQUEST",
    AttributeDefinitions: Table.AttributeDefinitions,
    KeySchema: Table.KeySchema,
    GlobalSecondaryIndexes: Table.GlobalSecondaryIndexes.map(({ IndexName, KeySchema, Projection }) => ({
      IndexName,
      KeySchema,
      Projection,
    })),
  });
}

async function scan(call, prefix) {
  const filter = prefix && {
    FilterExpression: "begins_with(pk, :p)",
    ExpressionAttributeValues: { ":p": { S: prefix } },
  };
  const items = [];
  let ExclusiveStartKey;
  do {
    const page = await call("Scan", { ...filter, ExclusiveStartKey });
    items.push(...page.Items);
    ExclusiveStartKey = page.LastEvaluatedKey;
  } while (ExclusiveStartKey);
  return items;
}
