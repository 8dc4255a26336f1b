/** What `--rewrite` takes. They stand alone so that a command can start without loading the engine. */
export const REWRITE_NAMES = [
  'har',
  'har-deferred',
  'cbr',
  'capping',
  'har+cbr',
  'har+capping',
  'fgdefrag',
  'none',
] as const;

export type RewriteName = (typeof REWRITE_NAMES)[number];
