/** For a command that a person is to paste into a shell. */
export function shellWord(text: string): string {
  return /^[\w/.@+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
