// Published lists: whose release an answer comes from, and how old it may be.

import assert from "node:assert/strict";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";

import type { Profile } from "vsum";

import { startNode, vsum } from "../demo/processes.js";
import { MEMBER, folder, kept, list, page, site, write } from "./support.js";

const [key, feed] = [join(folder, "key"), join(folder, "feed")];
const publisher = vsum("keygen", "-o", key).trim();
const publish = (...flags: string[]) => vsum("publish", feed, "--sign", key, ...flags);
publish(list(3000), "--lines", "--name", "blocked");
for (const copy of ["old", "behind"]) cpSync(feed, `${feed}-${copy}`, { recursive: true });

async function reach(nodes: readonly string[], source: string) {
  const latest = `vsum_release_number ${readFileSync(join(source, "latest"), "utf8")}`;
  for (const node of nodes) {
    for (let tries = 0; !(await (await fetch(`${node}/metrics`)).text()).includes(latest); tries++) {
      assert.ok(tries < 3000, "a node has not followed");
      await setTimeout(10);
    }
  }
}

async function follow(source: string) {
  const nodes = [];
  for (const shard of ["0", "1", "2"]) {
    const flags = ["--follow", source, "--publisher", `${key}.pub`, "--shard", shard, "--poll", "20ms"];
    nodes.push(kept(await startNode(`${source}-${shard}`, ...flags, "--allow-origin", site.url)).url);
  }
  await reach(nodes, source);
  return { name: "blocked", publisher, nodes };
}

const profile = await follow(feed);

/** Why the profile does not open, and its status. */
const refusal = (profile: Profile) =>
  page.evaluate(async (profile) => {
    const opened = await client.openProfile(profile).then(() => "it opened", String);
    return [opened, (await client.status(profile)).error ?? "it works"];
  }, profile);

async function assertRefused(profile: Profile, words: RegExp) {
  for (const said of await refusal(profile)) assert.match(said, words);
}

test("an open list follows its releases, through layers, and each result names its own", async () => {
  const store = await page.evaluateHandle((profile) => client.openProfile(profile), profile);
  const lookUp = () => store.evaluate((store) => store.lookupMany(["key-1", "key-2", "new"]));
  const before = await lookUp();
  publish("--put", write("put", "new\n"), "--delete", write("delete", "key-1\n"));
  await reach(profile.nodes, feed);
  const after = await lookUp();
  assert.deepEqual([before.result, before.release?.number], [[MEMBER, MEMBER, []], 1]);
  assert.deepEqual([after.result, after.warnings], [[[], MEMBER, MEMBER], []]);
  const { name, number, issued = 0, expires = 0, age = -1 } = { ...after.release };
  assert.deepEqual([name, number, Math.round((expires - issued) / 86_400_000)], ["blocked", 2, 7]);
  assert.ok(age >= 0 && Math.abs(Date.now() - issued - age) < 600_000);

  const status = await page.evaluate((profile) => client.status(profile), profile);
  assert.deepEqual(
    [status, ...status.nodes].map(({ release }) => release?.number),
    [2, 2, 2, 2],
  );
});

test("a node that is behind holds the list back only for the grace period", async () => {
  const { nodes: behind } = await follow(`${feed}-behind`);
  const lagging = { ...profile, nodes: profile.nodes.with(0, behind[0] ?? "") };
  const ask = (profile: Profile) =>
    page.evaluate(async (profile) => {
      const storage = { getItem: () => null, setItem: () => undefined };
      const { release, error } = await client.status(profile, { storage });
      return error ?? `${String(release?.number)} before ${String(release?.newer)}`;
    }, profile);
  assert.equal(await ask(lagging), "1 before 2");
  assert.match(await ask({ ...lagging, grace: 0 }), /superseded by release 2/);
});

test("a release that is foreign or older than one used before is refused", async () => {
  const foreign = vsum("keygen", "-o", join(folder, "foreign")).trim();
  await assertRefused({ ...profile, publisher: foreign }, /another key/);
  await assertRefused({ ...profile, name: "other" }, /another list/);
  assert.deepEqual(await refusal({ ...profile, publisher: [foreign, publisher] }), ["it opened", "it works"]);

  const old = await follow(`${feed}-old`);
  await assertRefused(old, /older than release 2/);
  const [remembered, warnings] = await page.evaluate(async (old) => {
    const items = new Map<string, string>();
    const getItem = (key: string) => items.get(key) ?? null;
    await client.openProfile(old, { storage: { getItem, setItem: (key, value) => items.set(key, value) } });
    const setItem = () => {
      throw new Error("it is full");
    };
    const forgetful = await client.openProfile(old, { storage: { getItem: () => null, setItem } });
    return [[...items.values()], (await forgetful.lookup("key-1")).warnings];
  }, old);
  assert.deepEqual(remembered, ["1"]);
  assert.match(warnings.join(), /cannot be remembered/);
});

test("a setting that was put into the profile is not ignored", async () => {
  const misplaced = { ...profile, colluding: 2 };
  const said = await page.evaluate((given) => client.openProfile(given).then(() => "", String), misplaced);
  assert.match(said, /a profile has no colluding/);
});

test("an expired release is refused", async () => {
  publish("--expires", "1ms");
  await reach(profile.nodes, feed);
  await setTimeout(1100);
  await assertRefused(profile, /release 3 of blocked expired/);
});
