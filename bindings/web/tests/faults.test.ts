import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";

import { listen } from "../demo/site.js";
import {
  MEMBER,
  type Meddler,
  ask,
  encode,
  forger,
  honest,
  kept,
  list,
  meddle,
  page,
  refused,
  serve,
  write,
} from "./support.js";

const three = await serve(encode(list(20_000), "--lines"));
const six = await serve(encode(list(20_000), "--lines", "-n", "6", "-k", "2"));
const statuses = ({ nodes }: { nodes: { status: string }[] }) => nodes.map((node) => node.status);
const allBut = (node: number, status: string) => Array<string>(6).fill("answered").with(node, status);
const stall: Meddler = () => undefined;

test("a node that is down is named, or done without if that was allowed for", async () => {
  const [few, many] = [await meddle(three, 1, honest), await meddle(six, 1, honest)];
  await Promise.all([few.proxy.stop(), many.proxy.stop()]);
  const error = await refused(["io", /node 1: .*cannot be reached/], few.cluster, "lookup", "key-1");
  assert.deepEqual(error.failedNodes, [1]);
  const fetched = await ask(many.cluster, "lookup", "key-1", { silent: 1 });
  assert.deepEqual([fetched.result, statuses(fetched)], [MEMBER, allBut(1, "silent")]);
});

test("a forged answer fails present and absent keys alike, or is corrected and named", async () => {
  const [few, many] = [await meddle(three, 2, forger), await meddle(six, 2, forger)];
  for (const scheme of ["bits", "point", "star"] as const) {
    const fail = (key: string) =>
      refused(["faulty", /wrong answers/], few.cluster, "lookup", key, { scheme });
    assert.deepEqual(await fail("key-1"), await fail("nothing"));
    const fetched = await ask(many.cluster, "lookup", "key-1", { scheme, lying: 1 });
    assert.deepEqual([fetched.result, statuses(fetched)], [MEMBER, allBut(2, "lying")]);
  }
});

test("a sum catches a forger by its tag, unless it is told to go without", async () => {
  const table = await serve(encode(write("t.csv", "a,b\n1,2\n3,4\n"), "--table"));
  const { cluster } = await meddle(table, 2, forger);
  for (const scheme of ["star", "mixed"] as const) {
    const { result } = await ask(table, "sum", { a: 2, b: 1 }, { scheme });
    assert.deepEqual(result, { name: "sum", values: ["4", "10"], labels: [], greatestError: "0" });
    await refused(["faulty", /does not match its tags/], cluster, "sum", { a: 2, b: 1 }, { scheme });
  }
  const sent = async (authenticate: boolean) =>
    (await ask(table, "sum", { a: 2 }, { scheme: "star", authenticate })).nodes[0]?.sentBytes ?? 0;
  assert.ok((await sent(false)) < (await sent(true)));
});

test("an answer that is short, long, replayed or refused is blamed on its node", async () => {
  let earlier: Buffer | undefined;
  const replay = await meddle(three, 1, (answer, response) => response.end((earlier ??= answer)));
  await ask(replay.cluster, "lookup", "a");
  await refused(["mismatch", /node 1: .*another request/], replay.cluster, "lookup", "a");
  const cases: [Meddler, Parameters<typeof refused>[0]][] = [
    [(answer, response) => response.end(answer.subarray(0, -1)), ["malformed", /truncated/]],
    [(answer, response) => response.end(Buffer.concat([answer, answer])), ["limit", /more than/]],
    [(answer, response) => response.end(answer.fill(7)), ["malformed", /not a vsum answer/]],
    [(_, response) => response.writeHead(429).end("busy\x1b[2J"), ["faulty", /429: busy \[2J/]],
    [stall, ["io", /timed out after 2 s/]],
  ];
  for (const [meddler, refusal] of cases) {
    const { cluster } = await meddle(three, 1, meddler);
    assert.deepEqual((await refused(refusal, cluster, "lookup", "a", { timeout: 2000 })).failedNodes, [1]);
  }
});

test("a node that stalls is cut off before anything is decoded, if it can be spared", async () => {
  for (const route of ["/v1/node", "/v1/query"]) {
    let closed: Promise<unknown> | undefined;
    const watch: Meddler = (_, response) => {
      closed = once(response, "close");
    };
    const { cluster } = await meddle(six, 0, watch, route);
    const witness = kept(
      await listen((_, response) => {
        const patience = setTimeout(10_000, "open", { ref: false });
        void Promise.race([closed?.then(() => "closed"), patience]).then((state) => {
          response.writeHead(200, { "Access-Control-Allow-Origin": "*" }).end(state);
        });
      }),
    );
    const [fetched, state] = await page.evaluate(
      async ([{ manifest, nodes }, witness]) => {
        const fetched = await (await client.open(manifest, nodes)).lookup("key-1", { silent: 1 });
        // This holds the thread in the task that decoded, as a long decoding would, until the socket closes.
        const question = new XMLHttpRequest();
        question.open("GET", witness, false);
        question.send();
        return [fetched, question.responseText] as const;
      },
      [cluster, witness.url] as const,
    );
    assert.deepEqual([fetched.result, statuses(fetched), state], [MEMBER, allBut(0, "silent"), "closed"]);
  }
});

test("a request can be aborted, and the store goes on working", async () => {
  const outcome = await page.evaluate(async ({ manifest, nodes }) => {
    const store = await client.open(manifest, nodes);
    const stop = new AbortController();
    const onQuery = () => {
      stop.abort("enough");
    };
    const reason = await store
      .lookup("a", { signal: stop.signal, onQuery })
      .catch((reason: unknown) => reason);
    const both = await Promise.all([store.lookup("key-1"), store.lookup("a")]);
    return [reason, ...both.map((fetched) => fetched.result)];
  }, three);
  assert.deepEqual(outcome, ["enough", MEMBER, []]);
});

test("a damaged manifest is refused", async () => {
  const edit: Meddler = (json, response) => response.end(json.toString().replace("20000", "20001"));
  const { proxy } = await meddle(three, 0, edit, "/v1/manifest");
  await refused(["malformed", /checksum/], { ...three, manifest: proxy.url }, "lookup", "a");
});
