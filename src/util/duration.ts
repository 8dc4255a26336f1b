import ms from 'ms';

export const DAY_MS = 86_400_000;

/** Undefined unless the text is a time such as 30s. A number alone could mean anything, unless it is zero. */
export function durationMsOf(text: string): number | undefined {
  const durationMs = /^(0|\.?\d.*[a-z])$/i.test(text.trim()) ? ms(text.trim() as ms.StringValue) : NaN;
  return Number.isFinite(durationMs) ? durationMs : undefined;
}
