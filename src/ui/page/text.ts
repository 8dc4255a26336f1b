const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

/** A name must not hide a part of itself, or turn the text around it. A lone surrogate is a byte that is not UTF-8. */
export function shown(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\udc80-\udcff]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code > 0xff && code < 0xdc00
      ? `\\u${code.toString(16).padStart(4, '0')}`
      : `\\x${(code & 0xff).toString(16).padStart(2, '0')}`;
  });
}

/** In local time. A file's date may be beyond what a browser knows. */
export function formatDate(time: string): string {
  return Number.isNaN(Date.parse(time)) ? time : DATE.format(new Date(time));
}
