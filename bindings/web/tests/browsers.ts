// Starts Chromium, or Firefox if BROWSER is `firefox`. The variables CHROMIUM and FIREFOX may give their paths.

import assert from "node:assert/strict";
import { X509Certificate, createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";

import { type Browser, chromium, firefox } from "playwright-core";

import { TLS } from "../demo/processes.js";

export const isFirefox = process.env.BROWSER === "firefox";

function findProgram(variable: string, names: string[]): string {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const paths = names.flatMap((name) => folders.map((folder) => join(folder, name)));
  return (
    process.env[variable] ?? paths.find(existsSync) ?? assert.fail(`install it, or name it in ${variable}`)
  );
}

/** No name resolves beyond loopback in either browser, so that even a broken guard reaches nothing there. */
export function launch(): Promise<Browser> {
  if (isFirefox) {
    return firefox.launch({
      // This channel drives Mozilla's own build, through WebDriver BiDi. From version 1.65 Playwright sends a
      // command that Firefox 153 ESR lacks, so package.json stays below that.
      channel: "moz-firefox",
      executablePath: findProgram("FIREFOX", ["firefox", "firefox-esr"]),
      firefoxUserPrefs: {
        "network.dns.forceResolve": "127.0.0.1",
        "network.proxy.type": 0,
        "network.trr.mode": 5,
      },
    });
  }
  const args = [
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ];
  if (TLS) {
    const key = new X509Certificate(readFileSync(TLS.cert)).publicKey.export({ type: "spki", format: "der" });
    args.push(`--ignore-certificate-errors-spki-list=${createHash("sha256").update(key).digest("base64")}`);
  }
  const executablePath = findProgram("CHROMIUM", ["chromium", "chromium-browser", "google-chrome"]);
  return chromium.launch({ executablePath, args });
}
