import { UserError } from '../../util/errors.js';

export interface SftpAddress {
  /** A name, an address, or an alias from the user's ssh configuration. */
  readonly host: string;
  readonly user: string | undefined;
  readonly port: string | undefined;
  /** Absolute, or from the user's home. */
  readonly path: string;
}

const URL_FORM = /^sftp:\/\/(?:(?<user>[^\s/:]+)@)?(?<host>\[[\w:.%]+\]|\w[\w.-]*)(?::(?<port>\d+))?(?<path>\/.*)$/s;

/** `sftp://[USER@]HOST[:PORT]/PATH`, where a path that starts with `~/` is in the user's home. */
export function parseSftpUrl(url: string): SftpAddress {
  const { user, host, port, path = '' } = URL_FORM.exec(url)?.groups ?? {};
  if (host === undefined)
    throw new UserError(
      'INVALID',
      // It may have a password.
      'that is no address of an SFTP store',
      'write sftp://[USER@]HOST[:PORT]/PATH, or /~/PATH for one in the home folder, and log in with a key',
    );
  const folder = path.replace(/^\/~(?=\/|$)/, '.').replace(/(?<=.)\/+$/, '');
  return { host: host.replace(/^\[|\]$/g, ''), user, port, path: folder };
}
