// The comparison with the peers, the phases behind it, and latency.
import { cpus, release, totalmem } from "node:os";
import { ADDED_MS, OURS } from "../assumptions.mjs";
import { PHASES } from "../measure/phases.mjs";
import { SETTLING_BLOCKS } from "../measure/speed.mjs";
import { LANES, SECONDS, TURNS } from "../measure/sustained.mjs";
import { read } from "../rig/repository.mjs";
import { median, quantile } from "../statistics.mjs";
import { figure, spread, table } from "./format.mjs";

export function machine({ rounds, calls }, rootCount, floor) {
  const { packages } = JSON.parse(read("bench/package-lock.json"));
  const version = (name) => packages[`node_modules/${name}`].version;
  return `Measured on ${new Date().toISOString().slice(0, 10)}: ${cpus().length} cores of ${cpus()[0].model.trim()}, \
${Math.round(totalmem() / 2 ** 30)} GiB, Linux ${release().match(/^\d+\.\d+/)}.
Node ${process.versions.node}, AWS SDK ${version("@aws-sdk/client-dynamodb")}, Better Auth ${version("better-auth")}, ${rootCount} root certificates.
${rounds} rounds, each of one cold start and ${calls} warm calls. Starting a process that does nothing takes ${figure(median(floor))} ms here.`;
}

export function comparison(samples, { calls }) {
  const peers = ["Bare Rust", "Bare Rust request", "Node", "Node request", "Better Auth"];
  const names = [...OURS, ...peers].flatMap((name) => [name, `${name} with secrets`]);
  const [early, late] = [`calls 2 to ${calls + 1}`, `after ${calls * SETTLING_BLOCKS} calls`];
  const figures = table(
    [
      "Median (quartiles)",
      "Start to first reply, ms",
      `CPU a call, ms: ${early}`,
      `CPU a call, ms: ${late}`,
      "Peak memory, MiB",
    ],
    names
      .filter((name) => samples[name])
      .map((name) => [name, ...["cold", "cpu", "settledCpu", "memory"].map((kind) => spread(samples[name][kind]))]),
  );
  const ratios = OURS.flatMap((name) => {
    const row = (label, kind, variant = "") => {
      const over = (peer) =>
        samples[peer + variant] && median(samples[peer + variant][kind]) / median(samples[name + variant][kind]);
      const all = [over("Node"), name === "otp-request" && over("Node request"), over("Better Auth")];
      return [name, label, ...all.map((ratio) => (ratio ? `${figure(ratio)}×` : ""))];
    };
    return [
      row("Start to first reply", "cold"),
      row("The same, less the emulator's time", "coldOwn"),
      row("The same, both fetching secrets", "cold", " with secrets"),
      row(`CPU, ${early}`, "cpu"),
      row(`CPU, ${late}`, "settledCpu"),
      row("Peak memory", "memory"),
    ];
  });
  return `${figures}\n\n${table(["Function", "Measure", "Better than Node by", "Than Node request by", "Than Better Auth by"], ratios)}`;
}

export function phaseTable(samples) {
  const columns = [...OURS, "Bare Rust", "Node"].flatMap((name) => ["cold", "warm"].map((when) => [name, when]));
  const spent = (name, when, phase) => median(samples[name][`${when}Phases`].map((phases) => phases[phase]));
  return table(
    ["Median ms", ...columns.map((column) => column.join(", "))],
    Object.entries(PHASES).map(([phase, label]) => [
      label,
      ...columns.map((column) => spent(...column, phase).toFixed(2)),
    ]),
  );
}

export function latencyTable(samples) {
  const labels = { verify: "Verify by id", queued: "Queued request", inline: "Inline request, with its call to SNS" };
  const rows = Object.entries(labels).map(([name, label]) => {
    const each = (value) => samples[name].map(value);
    const [total, own] = [each(({ ms }) => ms), each(({ ms, emulatorMs }) => ms - emulatorMs)];
    const [calls, emulator] = [each(({ calls }) => calls.length), each(({ emulatorMs }) => emulatorMs)].map(median);
    return [label, calls, spread(total), figure(quantile(total, 0.95)), figure(emulator), spread(own)];
  });
  return table(
    [`With ${ADDED_MS} ms added, in ms`, "Calls", "In all", "95th percentile", "The emulator", "Less the emulator"],
    rows,
  );
}

export const sustainedTable = (tables) =>
  table(
    [
      "Items in the table at the start",
      `Verifications a second: ${LANES} at a time, ${TURNS} turns of ${SECONDS} seconds`,
    ],
    tables.map(({ size, rates }) => [figure(size), spread(rates)]),
  );
