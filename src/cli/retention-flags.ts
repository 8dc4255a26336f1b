import { InvalidArgumentError, type Command } from 'commander';
import { isSpan, keepsAnything, MIN_KEPT_SIZE, PERIODS } from '../api/choices.js';
import type { RetentionRule } from '../api/index.js';
import { sizeBetween } from './values.js';

const UNITS = { hourly: 'hours', daily: 'days', weekly: 'weeks', monthly: 'months', yearly: 'years' };

function parseCount(text: string): number {
  if (text === 'unlimited') return -1;
  if (!/^(\d{1,9}|-1)$/.test(text)) throw new InvalidArgumentError('Write a whole number, or "unlimited".');
  return Number(text);
}

function parseSpan(text: string): string {
  if (!isSpan(text)) throw new InvalidArgumentError('Write years, months, days and hours, such as 30d or 1y6m.');
  return text;
}

export function withRetentionFlags(command: Command): Command {
  command.option('--keep-last <n>', 'keep the newest n', parseCount);
  for (const [period, unit] of Object.entries(UNITS)) {
    command.option(`--keep-${period} <n>`, `keep the newest of each of the last n ${unit} that have any`, parseCount);
  }
  return command
    .option('--keep-within <span>', 'keep all within a span, such as 30d, before the newest', parseSpan)
    .option(
      '--keep-size <size>',
      'forget the oldest too, until the rest fit into a size such as 500GiB',
      sizeBetween(MIN_KEPT_SIZE),
    );
}

/** Undefined if no --keep flag is given. */
export function ruleOf(command: Command): RetentionRule | undefined {
  const flags = Object.entries(command.opts()).map(([name, value]): [string, unknown] => [
    name.replace(/^keep/, '').toLowerCase(),
    value,
  ]);
  const given = flags.filter(([name]) => [...PERIODS, 'within', 'size'].includes(name));
  const rule = Object.fromEntries(given) as RetentionRule;
  if (given.length > 0 && !keepsAnything(rule))
    command.error('error: this rule would keep no snapshot; name those that should go instead');
  return given.length > 0 ? rule : undefined;
}

/** The library takes a `dataset` that is there but undefined for a slip. */
export function datasetOption(dataset: string | undefined): { dataset?: string } {
  return dataset === undefined ? {} : { dataset };
}
