// What the browser itself does to requests: it caches preflights, and guards the local network.

import assert from "node:assert/strict";
import { test } from "node:test";

import { chromium } from "playwright-core";

import { browser, encode, honest, list, meddle, page, serve, site } from "./support.js";

const cluster = await serve(encode(list(1000), "--lines"));

test("look-ups after the first need no preflight, and still ask each node what it holds", async () => {
  const { cluster: watched, requests } = await meddle(cluster, 0, honest);
  const store = await page.evaluateHandle(({ manifest, nodes }) => client.open(manifest, nodes), watched);
  const lookUp = () => store.evaluate((store) => store.lookup("key-1", { scheme: "bits" }));
  await lookUp();
  assert.ok(requests.splice(0).some(({ method }) => method === "OPTIONS"));
  await lookUp();
  assert.deepEqual(
    requests.map(({ method, url }) => [method, url]),
    [
      ["GET", "/v1/node"],
      ["POST", "/v1/query"],
    ],
  );
});

test("a request that the browser keeps from the local network names that cause", async (context) => {
  const session = await browser.newBrowserCDPSession();
  const { arguments: launched } = await session.send("Browser.getBrowserCommandLine");
  // The site stays on loopback, and this browser takes it for a public one.
  const args = [
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    `--ip-address-space-overrides=${new URL(site.url).host}=public`,
  ];
  const guarded = await chromium.launch({ executablePath: launched[0] ?? "", args });
  context.after(() => guarded.close());
  const publicPage = await guarded.newPage();
  await publicPage.goto(`${site.url}/blank`);
  await publicPage.waitForFunction(() => "client" in globalThis);
  const said = await publicPage.evaluate(
    ({ nodes }) => client.open(nodes[0] ?? "", nodes).then(() => "it opened", String),
    cluster,
  );
  assert.match(said, /blocks this page from the local network/);
});
