/** 4 MiB. With 4 million chunks, one new one in 20 passes for known. Past that the filter slowly stops helping. */
const WORD_COUNT = 2 ** 20;

/** A Bloom filter of fingerprints, which need no hashing. A member's bits share a word, so a look costs one cache miss. */
export class FingerprintFilter {
  readonly #words = new Int32Array(WORD_COUNT);

  add(fingerprint: string): void {
    const position = positionOf(fingerprint);
    this.#words[position] = (this.#words[position] ?? 0) | bitsOf(fingerprint);
  }

  mayHave(fingerprint: string): boolean {
    const bits = bitsOf(fingerprint);
    return ((this.#words[positionOf(fingerprint)] ?? 0) & bits) === bits;
  }
}

function positionOf(fingerprint: string): number {
  return (
    ((fingerprint.charCodeAt(0) << 16) | (fingerprint.charCodeAt(1) << 8) | fingerprint.charCodeAt(2)) % WORD_COUNT
  );
}

/** A shift takes the lowest five bits of its count. */
function bitsOf(fingerprint: string): number {
  return (1 << fingerprint.charCodeAt(3)) | (1 << fingerprint.charCodeAt(4)) | (1 << fingerprint.charCodeAt(5));
}
