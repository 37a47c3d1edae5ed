// The demo page, as a visitor uses it. If SCREENSHOTS names a folder, pictures of it go there.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";

import { EXAMPLES, sampleList } from "../demo/sample.js";
import { startDemo } from "../demo/site.js";
import { encode, forger, honest, kept, meddle, newPage, write } from "./support.js";

const MARKUP = "<img src=x onerror=document.title=1><b id=bold>";
const store = encode(write("sample-blocklist.csv", sampleList()), "--key", "domain", "--as", "domain");
const demo = kept(await startDemo(store, 0, EXAMPLES));
const urls = demo.nodes.map((node) => node.url);
const page = await newPage({ viewport: { width: 900, height: 760 } });
const text = (selector: string) => page.locator(selector).allTextContents();
const box = page.getByLabel("Key");

async function visit(url = demo.url, nodes = urls) {
  demo.files.set("/nodes.json", JSON.stringify(nodes));
  await page.goto(url);
  await page.locator("#ask:enabled").waitFor();
}

async function submit(key: string) {
  await box.fill(key);
  await box.press("Enter");
}

async function verdict(picture?: string) {
  await page.locator("#outcome[aria-busy=false]").waitFor();
  if (picture && process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${picture}.png`), fullPage: true });
  return (await text("#verdict, #proof")).join("\n");
}

async function lookUp(key: string, picture?: string) {
  await submit(key);
  return verdict(picture);
}

/** For each picture, the least and the greatest share of set bits in any quarter of its rows or its columns. */
function shares() {
  return page.locator("canvas").evaluateAll((canvases: HTMLCanvasElement[]) =>
    canvases.map((canvas) => {
      const { width, height } = canvas;
      const pixels = canvas.getContext("2d")?.getImageData(0, 0, width, height).data ?? [];
      const bits = [...pixels].filter((_, place) => place % 4 === 3).map((alpha) => alpha > 0);
      const quarters = [0, 1, 2, 3].flatMap((quarter) => [
        bits.filter((_, place) => Math.floor((4 * place) / bits.length) === quarter),
        bits.filter((_, place) => Math.floor((4 * (place % width)) / width) === quarter),
      ]);
      const all = quarters.map((some) => some.filter(Boolean).length / some.length);
      return { least: Math.min(...all), greatest: Math.max(...all) };
    }),
  );
}

test("a pasted URL shows the entries that hold it, the list, and what each node saw", async () => {
  const proxies = await Promise.all(
    urls.map((_, node) => meddle({ manifest: "", nodes: urls }, node, honest)),
  );
  await visit(
    demo.url,
    proxies.map(({ proxy }) => proxy.url),
  );
  assert.match(await lookUp("https://cdn.Pixel.ads.example/1x1.gif"), /is on the list\nProven present/);
  assert.deepEqual(await text("td"), ["pixel.ads.example", "tracking", "ads.example", "advertising"]);
  assert.match((await text("dd")).join(), /^sample-blocklist.csv,[\da-f]{8},[\d.]+ KiB,[\d.]+ KiB,\d+ ms$/);
  assert.equal(await page.getByText(/^It got .*, and sent/).count(), 3);
  const sent = proxies.flatMap(({ requests, bodies }) => [
    ...requests.map(({ url }) => url ?? ""),
    ...bodies,
  ]);
  assert.equal(proxies.flatMap(({ bodies }) => bodies).length, 3);
  assert.ok(sent.every((part) => !part.includes("example")));
  assert.equal(await page.evaluate(() => document.activeElement?.id), "key");
});

test("it works at localhost, where the examples can be clicked, and every picture is noise", async () => {
  await visit(demo.url.replace("127.0.0.1", "localhost"));
  await page.getByRole("button", { name: "cdn.pixel" }).click();
  assert.match(await verdict("present"), /is on the list/);
  await page.getByRole("button", { name: "news.example" }).click();
  assert.match(await verdict("absent"), /is not on the list\nProven absent/);
  assert.deepEqual(await text("td"), []);
  await page.getByText("How it is hidden").click();
  for (const scheme of ["bits", "point"]) {
    await page.getByLabel("Scheme").selectOption(scheme);
    await lookUp("a.example", scheme);
    const pictures = await shares();
    assert.equal(pictures.filter(({ least, greatest }) => least > 0.35 && greatest < 0.65).length, 3);
  }
});

test("what is no web address gets no verdict, and a very long text stays in view", async () => {
  await visit();
  assert.match(await lookUp("two words", "invalid"), /cannot be checked\nIt is not a web address/);
  for (const [key, expected] of [
    ["x ".repeat(20_000), /cannot be checked/],
    [`https://ads.example/${"x".repeat(40_000)}`, /is on the list/],
  ] as const) {
    assert.match(await lookUp(key, "long"), expected);
    const place = await page.locator("#verdict").boundingBox();
    assert.ok(place && place.y >= 0 && place.y + place.height < 760 && place.height < 100);
  }
});

test("a second key takes over from one that is still running", async () => {
  let arrive: () => void = () => undefined;
  const arrived = new Promise<void>((resolve) => (arrive = resolve));
  let answers = 0;
  const { cluster } = await meddle({ manifest: "", nodes: urls }, 1, (answer, response) => {
    if (answers++ === 0) arrive();
    else response.end(answer);
  });
  await visit(demo.url, cluster.nodes);
  await submit("ads.example");
  await arrived;
  assert.deepEqual(await text("#outcome[aria-busy=true] #verdict"), ["Checking “ads.example”…"]);
  assert.match(await lookUp("news.example"), /^“news.example” is not on the list/);
});

test("a word is found however it is typed, or the page says why not; and stored text stays text", async () => {
  const words = write("words.csv", `word,<i>why</i>\ncaf\u00e9,x\n<u>,${MARKUP}\n`);
  for (const [kind, expected] of [
    ["caseless", /is on the list/],
    ["text", /is not on the list\n.*capitals, spaces and the way an accent/],
  ] as const) {
    await visit(kept(await startDemo(encode(words, "--key", "word", "--as", kind))).url);
    for (const typed of ["Caf\u00e9", "caf\u00e9 ", "cafe\u0301"])
      assert.match(await lookUp(typed), expected);
    assert.match(await lookUp("<u>", "markup"), /“<u>” is on/);
    assert.deepEqual(await text("th, td"), ["Matching entry", "<i>why</i>", "<u>", MARKUP]);
    // A query to so short a list has too few bits for a picture.
    assert.equal(await page.locator("img, b, i, u, canvas").count(), 0);
  }
});

test("a forged answer gives no verdict", async () => {
  await visit(demo.url, (await meddle({ manifest: "", nodes: urls }, 1, forger)).cluster.nodes);
  assert.match(await lookUp("ads.example", "forged"), /^No answer that can be trusted\n.*forged/);
  assert.deepEqual(await text("td, dd"), []);
});

test("a node that is down is named in plain words, and has no picture", async () => {
  await visit();
  await lookUp("ads.example");
  await demo.nodes[2].stop();
  for (const isReloaded of [false, true]) {
    if (isReloaded) await visit();
    assert.match(
      await lookUp("ads.example", "down"),
      /^No answer that can be trusted\nNode 2 did not answer/,
    );
    assert.equal((await text("#nodes p"))[2], "It did not answer.");
    assert.equal(await page.locator("canvas").count(), 0);
    assert.doesNotMatch((await text("main")).join(), /--|It got/);
  }
});
