import { totalmem } from 'node:os';
import { constants, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { GIB, KIB, MIB } from '../util/bytes.js';
import { keepFreedMemory, useHugePages } from './addon.js';

const GROWTH_BYTES = 48 * MIB;
const MIN_GROWTH_PERCENT = 40;
const HEAP_STEP_BYTES = 256 * MIB;
/** A step is only address space, but the kernel of a small machine may refuse it. */
const MIN_MEMORY_FOR_STEPS_BYTES = 3 * GIB;

function setGrowth(): void {
  const percent = Math.round((100 * GROWTH_BYTES) / getHeapStatistics().used_heap_size);
  setFlagsFromString(`--heap-growing-percent=${Math.max(MIN_GROWTH_PERCENT, percent)}`);
}

/**
 * V8 lets its heap grow by a factor between two full collections, and counts new buffers as growth. So it collects a
 * small heap every few MiB that are read, and lets a large one double. This makes it about a fixed amount.
 */
function growHeapSteadily(): void {
  setGrowth();
  new PerformanceObserver((list) => {
    const kinds = list.getEntries().map((entry) => (entry as { detail?: { kind: number } }).detail?.kind);
    if (kinds.includes(constants.NODE_PERFORMANCE_GC_MAJOR)) setGrowth();
  }).observe({ type: 'gc' });
}

/** For a process that moves much data. */
export function tuneMemory(): void {
  keepFreedMemory(16 * MIB, 64 * MIB);
  growHeapSteadily();
  // Small buffers are cut from blocks of this size, and each block costs a call into V8.
  Buffer.poolSize = 32 * KIB;
  // Waking the helper threads costs more than they take off a young generation this small.
  setFlagsFromString('--no-parallel-scavenge');
  // With its default, V8 spends an eighth of a backup's CPU on compiling. This saves more of that than the code loses.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=100');
  // Node 20 also compiles much that runs too seldom to repay it. Later ones lack this flag, and would complain.
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--interrupt-budget=250000');
}

/**
 * For a command, which ends soon. In a virtual machine, the first touch of a page can cost ten times as much as filling
 * it, and a huge page is touched once for 512. The price is that freed memory seldom goes back to the kernel.
 */
export function tuneMemoryForCommand(): void {
  tuneMemory();
  if (totalmem() < MIN_MEMORY_FOR_STEPS_BYTES) return;
  useHugePages(HEAP_STEP_BYTES);
  new PerformanceObserver(() => useHugePages(HEAP_STEP_BYTES)).observe({ type: 'gc' });
}
