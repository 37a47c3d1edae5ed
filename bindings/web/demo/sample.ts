// A made-up blocklist for the demo. Every name ends in `.example`, so none is anyone's.

export const EXAMPLES = [
  "https://login.free-prizes.example/claim?id=7",
  "https://cdn.pixel.ads.example/1x1.gif",
  "https://news.example/",
];

/** As CSV, with the key in the column `domain`. */
export function sampleList(): string {
  const reasons = ["phishing", "malware", "tracking", "advertising"];
  const madeUp = Array.from({ length: 200_000 }, (_, row) => `site-${row}.example,${reasons[row % 4] ?? ""}`);
  const known = ["free-prizes.example,phishing", "ads.example,advertising", "pixel.ads.example,tracking"];
  return ["domain,reason", ...known, ...madeUp, ""].join("\n");
}
