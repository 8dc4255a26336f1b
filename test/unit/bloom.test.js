import { BloomFilter } from '../../dist/gc/bloom.js';
import { test } from '../support/test.js';

const addressOf = (number) => ({ container: 2 ** 24 + Math.floor(number / 400), slot: number % 400 });

for (const count of [1, 10, 100, 20_000]) {
  test(`a filter for ${count} chunks misses none, and errs about as often as it says`, (t) => {
    const filter = BloomFilter.sizedFor(count, 16);
    const members = Array.from({ length: count }, (_, number) => addressOf(number));
    for (const address of members) filter.add(address);
    t.true(members.every((address) => filter.mayHave(address)));
    let found = 0;
    for (let number = count; number < count + 50_000; number++) found += Number(filter.mayHave(addressOf(number)));
    t.true(filter.falsePositiveRate < 0.001);
    t.true(found / 50_000 < (count < 100 ? 0.01 : 3 * filter.falsePositiveRate), `${found} were found`);
  });
}
