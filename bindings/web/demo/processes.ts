// Runs the vsum command, which the variable VSUM may name.

import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";

const VSUM = process.env.VSUM ?? "vsum";

const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill();
});

export function vsum(...args: string[]): string {
  return execFileSync(VSUM, args, { encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] });
}

export interface Service {
  url: string;
  stop: () => Promise<void>;
}

/** Serves a shard on a free port of loopback. */
export async function startNode(shard: string, ...flags: string[]): Promise<Service> {
  const args = ["serve", shard, "--listen", "127.0.0.1:0", "--log", "warn", "--drain-timeout", "1", ...flags];
  const child = spawn(VSUM, args, { stdio: ["ignore", "pipe", "inherit"] });
  running.add(child);
  const exited = once(child, "exit").finally(() => running.delete(child));
  const stop = async () => {
    child.kill();
    await exited;
  };
  for await (const url of createInterface(child.stdout)) return { url, stop };
  await exited;
  throw new Error(`the node for ${shard} did not start`);
}
