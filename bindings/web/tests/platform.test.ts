// What the browser itself does to requests: it caches preflights, and guards the local network.

import assert from "node:assert/strict";
import { test } from "node:test";

import { listen } from "../demo/site.js";
import { isFirefox } from "./browsers.js";
import { encode, honest, kept, list, meddle, newPage, page, serve, site } from "./support.js";

/**
 * Firefox forgets a host's preflights whenever it makes a DNS record for that host. It makes one for IPv4 and
 * one for IPv6, and either may come after the first preflight.
 */
const CACHE_LOSSES = isFirefox ? 2 : 0;

const cluster = await serve(encode(list(1000), "--lines"));

test("look-ups after the first need no preflight, and still ask each node what it holds", async () => {
  const { cluster: watched, requests } = await meddle(cluster, 0, honest);
  const store = await page.evaluateHandle(({ manifest, nodes }) => client.open(manifest, nodes), watched);
  const lookUp = async () => {
    await store.evaluate((store) => store.lookup("key-1", { scheme: "bits" }));
    return requests.splice(0).map(({ method = "", url = "" }) => `${method} ${url}`);
  };
  const hasPreflight = (sent: string[]) => sent.some((request) => request.startsWith("OPTIONS"));
  assert.ok(hasPreflight(await lookUp()));
  let sent = await lookUp();
  for (let lost = 0; lost < CACHE_LOSSES && hasPreflight(sent); lost++) sent = await lookUp();
  assert.deepEqual(sent, ["GET /v1/node", "POST /v1/query"]);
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
