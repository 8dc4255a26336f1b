const DATE =
  /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d)[:-](\d\d)(?:[:-](\d\d)(?:[.,](\d+))?)?\s?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;

/** ISO 8601, or the name of a snapshot. Without a zone it is local time. Undefined if it is neither, or no real day. */
export function dateFrom(text: string): Date | undefined {
  const [, year, month, day, hour = '00', minute = '00', second = '00', fraction = '', zone = ''] =
    DATE.exec(text) ?? [];
  const plain = `${year}-${month}-${day}T${hour}:${minute}:${second}.${fraction.padEnd(3, '0').slice(0, 3)}`;
  // JavaScript would take the 30th of February for a day in March.
  if (new Date(`${plain}Z`).toJSON() !== `${plain}Z`) return undefined;
  const offset = zone.length > 1 ? `${zone.slice(0, 3)}:${zone.slice(3).replace(':', '') || '00'}` : zone.toUpperCase();
  const date = new Date(plain + offset);
  return Number.isNaN(date.getTime()) ? undefined : date;
}
