// The demo page, as a visitor uses it. If SCREENSHOTS names a folder, pictures of it go there.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";

import { startDemo } from "../demo/site.js";
import { browser, encode, forger, kept, meddle, write } from "./support.js";

const MARKUP = "<img src=x onerror=document.title=1><b id=bold>";
const rows = Array.from({ length: 20_000 }, (_, row) => `host-${row}.example,phishing\n`).join("");
const store = encode(write("list.csv", `host,<i>why</i>\n${rows}<u>,${MARKUP}\n`), "--key", "host");
const demo = kept(await startDemo(store));
const urls = demo.nodes.map((node) => node.url);
const page = await browser.newPage({ viewport: { width: 900, height: 760 } });
const text = (selector: string) => page.locator(selector).allTextContents();

async function lookUp(key: string, picture: string, nodes = urls) {
  demo.files.set("/nodes.json", JSON.stringify(nodes));
  await page.goto(demo.url);
  await page.getByLabel("Key").fill(key);
  await page.getByRole("button", { name: "Look up" }).click();
  await page.locator("#seen").waitFor();
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${picture}.png`), fullPage: true });
  return (await text("#verdict, #proof")).join("\n");
}

test("a present key shows its rows, its proof, the figures and each node's query", async () => {
  const sent: [string, Buffer | null][] = [];
  page.on("request", (request) => sent.push([request.url(), request.postDataBuffer()]));
  assert.match(await lookUp("host-7.example", "present"), /is on the list\nProven present/);
  assert.deepEqual(await text("td"), ["host-7.example", "phishing"]);
  assert.match((await text("dd")).join(), /^[\d.]+ (Ki)?B,[\d.]+ KiB,\d+ ms,bits$/);
  assert.equal(await page.getByText(/^It got .*, and sent/).count(), 3);
  const share = await page
    .locator("canvas")
    .first()
    .evaluate((canvas: HTMLCanvasElement) => {
      const pixels = canvas.getContext("2d")?.getImageData(0, 0, 64, 8).data ?? [];
      return [...pixels].filter((value, place) => place % 4 === 3 && value > 0).length / (64 * 8);
    });
  assert.ok(share > 0.3 && share < 0.7);
  assert.equal(sent.filter(([, body]) => body).length, 3);
  assert.ok(sent.every(([url, body]) => !url.includes("host-7") && !body?.includes("host-7")));
});

test("an absent key is shown as proven absent", async () => {
  assert.match(await lookUp("good.example", "absent"), /is not on the list\nProven absent/);
  assert.deepEqual(await text("td"), []);
});

test("stored text stays text", async () => {
  assert.match(await lookUp("<u>", "markup"), /“<u>” is on/);
  assert.deepEqual(await text("th, td"), ["host", "<i>why</i>", "<u>", MARKUP]);
  assert.equal(await page.locator("img, b, i, u").count(), 0);
});

test("a forged answer gives no verdict", async () => {
  const { cluster } = await meddle({ manifest: "", nodes: urls }, 1, forger);
  assert.match(
    await lookUp("host-7.example", "forged", cluster.nodes),
    /^No answer that can be trusted\n.*wrong answers/,
  );
  assert.deepEqual(await text("td, dd"), []);
});

test("a node that is down is named, and the others get no query", async () => {
  await demo.nodes[2].stop();
  assert.match(await lookUp("host-7.example", "down"), /^No answer that can be trusted\nnode 2: /);
  assert.equal(await page.getByText("It got no query.").count(), 3);
});
