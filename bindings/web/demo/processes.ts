// Runs the vsum command, which the variable VSUM may name. If VSUM_TLS names a folder with `cert.pem` and
// `key.pem`, everything is served over HTTPS.

import { type ChildProcess, execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";

const VSUM = process.env.VSUM ?? "vsum";
const tlsFolder = process.env.VSUM_TLS;
export const TLS = tlsFolder && { cert: join(tlsFolder, "cert.pem"), key: join(tlsFolder, "key.pem") };

const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill();
});

export function vsum(...args: string[]): string {
  return execFileSync(VSUM, args, { encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] });
}

/** Runs a command whose notes and errors the user should see. */
export function vsumAloud(...args: string[]): void {
  const { status, error } = spawnSync(VSUM, args, { stdio: "inherit" });
  if (status !== 0) throw error ?? new Error(`vsum ${args[0] ?? ""} failed`);
}

export interface Service {
  url: string;
  stop: () => Promise<void>;
}

/** Serves a shard on a free port of loopback. */
export async function startNode(shard: string, ...flags: string[]): Promise<Service> {
  const args = ["serve", shard, "--listen", "127.0.0.1:0", "--log", "warn", "--drain-timeout", "1", ...flags];
  if (TLS) args.push("--tls-cert", TLS.cert, "--tls-key", TLS.key);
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
