import fc from 'fast-check';
import { SLOTS_PER_FRAME } from '../../dist/container/run.js';
import { hasSlot } from '../../dist/container/usage.js';
import { encodeDeletions, isDeadIn } from '../../dist/index/deletion-table.js';
import { propertyOptions } from '../support/data.js';
import { test } from '../support/test.js';

test('an encoded row has the same chunks as dead as its masks', (t) => {
  const masks = fc.array(fc.bigInt(-(2n ** 70n), 2n ** 70n), { maxLength: 4 });
  const agrees = fc.property(masks, fc.nat(5), fc.nat(90), (own, frame, position) => {
    const [dead, address] = [
      { bytes: 300, masks: own },
      { container: 1, slot: frame * SLOTS_PER_FRAME + position },
    ];
    return isDeadIn(encodeDeletions(dead), address) === hasSlot(dead, address);
  });
  t.notThrows(() => fc.assert(agrees, propertyOptions(2000)));
  t.true(isDeadIn(encodeDeletions('gone'), { container: 1, slot: 7 }));
});
