// What the browser itself does to requests: it caches preflights, and guards the local network.

import assert from "node:assert/strict";
import { test } from "node:test";

import { listen } from "../demo/site.js";
import { isFirefox } from "./browsers.js";
import { encode, honest, kept, list, meddle, newPage, page, serve, site } from "./support.js";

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

test(
  "a request that the browser keeps from the local network names that cause",
  { skip: isFirefox && "only Chromium can take a local page for a public one" },
  async () => {
    // This site is on loopback too, but its header has the browser take it for a public one.
    const publicSite = kept(
      await listen(({ url = "" }, response) => {
        const type = url.endsWith(".js") ? "text/javascript" : "text/html";
        response.writeHead(200, {
          "Content-Type": type,
          "Content-Security-Policy": "treat-as-public-address",
        });
        response.end(site.files.get(url));
      }),
    );
    const { nodes } = await serve(encode(list(10), "--lines"), "--allow-origin", publicSite.url);
    const publicPage = await newPage();
    await publicPage.goto(`${publicSite.url}/blank`);
    await publicPage.waitForFunction(() => "client" in globalThis);
    const open = () =>
      publicPage.evaluate(
        (nodes) => client.open(nodes[0] ?? "", nodes).then(() => "it opened", String),
        nodes,
      );
    assert.match(await open(), /blocks this page from the local network/);
    await publicPage.context().grantPermissions(["local-network-access"]);
    assert.equal(await open(), "it opened");
  },
);
