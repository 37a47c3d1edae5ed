// Draws the random part of a query. Its headers are public and the same for every key, so they are left out.

const KIND_OFFSET = 72;
const PARTS_KIND = 4;
const BODY_OFFSET = 88;
const CHECKSUM_BYTES = 8;
const PART_HEADER_BYTES = 20;
const BITS_FORM = 2;
const BLOCK_BYTES = 16;
const WIDEST = 64;
/** Fewer bits than this do not look like noise. */
const LEAST_BITS = 32;

/** The random bits of a query of the scheme `bits` or `point`, by "Parts" in docs/formats.md. */
function randomBits(query: Uint8Array): boolean[] {
  const view = new DataView(query.buffer, query.byteOffset, query.length);
  const bits: boolean[] = [];
  const take = (offset: number, count: number) => {
    for (let bit = 0; bit < count && bits.length < WIDEST * WIDEST; bit++) {
      bits.push(((view.getUint8(offset + (bit >> 3)) >> (bit % 8)) & 1) === 1);
    }
  };
  if (view.getUint32(KIND_OFFSET, true) !== PARTS_KIND) return bits;
  for (let at = BODY_OFFSET; at < query.length - CHECKSUM_BYTES;) {
    const word = (index: number) => view.getUint32(at + 4 * index, true);
    const [groups, sums, form] = [Math.ceil(word(1) / word(2)), word(3), word(4)];
    at += PART_HEADER_BYTES;
    for (let sum = 0; sum < sums; sum++) {
      if (form === BITS_FORM) {
        take(at, groups);
        at += Math.ceil(groups / 8);
        continue;
      }
      // A point key is a root, a block and a byte for each level, and a last block. The bytes with flags
      // are not uniform.
      const depth = Math.max(0, Math.ceil(Math.log2(groups / 128)));
      for (let block = 0; block < depth + 2; block++) {
        take(at + 1, 8 * (BLOCK_BYTES - 1));
        at += BLOCK_BYTES + (block >= 1 && block <= depth ? 1 : 0);
      }
    }
  }
  return bits;
}

/** Fills the canvas with a square for each bit, and says whether the query has enough of them. */
export function drawNoise(canvas: HTMLCanvasElement, query: Uint8Array): boolean {
  const bits = randomBits(query);
  const pen = canvas.getContext("2d");
  if (!pen || bits.length < LEAST_BITS) return false;
  canvas.height = Math.min(WIDEST / 2, Math.floor(Math.sqrt(bits.length / 2)));
  canvas.width = 2 * canvas.height;
  pen.fillStyle = getComputedStyle(canvas).color;
  for (let bit = 0; bit < canvas.width * canvas.height; bit++) {
    if (bits[bit]) pen.fillRect(bit % canvas.width, Math.floor(bit / canvas.width), 1, 1);
  }
  return true;
}
