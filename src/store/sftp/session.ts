import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import createDebug from 'debug';
import { ignore } from '../../util/async.js';
import { ByteStream } from '../../util/byte-stream.js';
import { KIB, MIB } from '../../util/bytes.js';
import { errorCode, StoreAwayError, UserError } from '../../util/errors.js';
import type { SftpAddress } from './address.js';
import { encodePacket, PacketReader, REPLY, REQUEST, STATUS, type Field } from './packets.js';

const debug = createDebug('varve:sftp');

const VERSION = 3;
const MAX_PACKET_BYTES = MIB;
const SILENCE_MS = 120_000;
/** A store needs none of what a user may have set up for logging in. */
const SSH_OPTIONS = [
  'ClearAllForwardings=yes',
  'ForwardAgent=no',
  'ForwardX11=no',
  'RemoteCommand=none',
  'RequestTTY=no',
];
/** What ssh says of a failure that waiting does not mend. */
const LASTING_FAILURE =
  /Permission denied|Host key verification|authentication failures|subsystem request|Bad (owner|conf)|bad conf/;

/** The server's answer to a request that it has not carried out. */
export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** One connection, through the user's own ssh, and so with their configuration, agent and known hosts. */
export class SftpSession {
  /** Resolves to the names of the server's extensions. */
  readonly ready: Promise<ReadonlySet<string>>;
  /** Why the connection has ended. */
  failure: Error | undefined;
  readonly #url: string;
  readonly #ssh: ChildProcessWithoutNullStreams;
  /** By id. The greeting has none, and waits as 0. */
  readonly #waiting = new Map<number, { resolve(reply: PacketReader): void; reject(error: Error): void }>();
  readonly #silence: NodeJS.Timeout;
  #lastId = 0;
  #complaints = '';

  constructor({ host, user, port }: SftpAddress, url: string) {
    this.#url = url;
    const options = [...SSH_OPTIONS, ...(port ? [`Port=${port}`] : [])].flatMap((option) => ['-o', option]);
    this.#ssh = spawn('ssh', [...options, ...(user ? ['-l', user] : []), '-s', '--', host, 'sftp']);
    this.#ssh.stdin.on('error', ignore);
    this.#ssh.stderr.on('data', (text) => (this.#complaints = (this.#complaints + String(text)).slice(-4 * KIB)));
    this.#ssh.on('error', (error) =>
      this.close(new UserError('FAILED', `cannot run ssh (${errorCode(error)})`, 'install an OpenSSH client')),
    );
    this.#ssh.on('close', () => this.close(this.#explainEnd()));
    this.#silence = setTimeout(() => {
      if (this.#waiting.size > 0) this.close(this.#away('it has stopped answering'));
    }, SILENCE_MS).unref();
    this.ready = this.#send(0, encodePacket(REQUEST.init, [VERSION])).then((greeting) => {
      const extensions = new Set<string>();
      for (; !greeting.isAtEnd; greeting.bytes()) extensions.add(greeting.text());
      return extensions;
    });
    this.#listen().catch(() =>
      this.close(
        new UserError('FAILED', `${url} does not speak SFTP`, 'see that its shell prints nothing when it starts'),
      ),
    );
  }

  /** Any number may be under way. Any status but success rejects, as a `Refusal`. */
  async request(type: number, ...fields: Field[]): Promise<PacketReader> {
    const id = (this.#lastId = (this.#lastId % 2 ** 31) + 1);
    debug('%d %s', type, typeof fields[0] === 'string' ? fields[0] : '');
    const reply = await this.#send(id, encodePacket(type, [id, ...fields]));
    const status = reply.type === REPLY.status ? reply.number() : STATUS.ok;
    if (status !== STATUS.ok) throw new Refusal(status, reply.isAtEnd ? `status ${status}` : reply.text());
    return reply;
  }

  /** Fails the requests that wait, and all later ones. */
  close(why: Error = this.#away('the connection was closed')): void {
    this.failure ??= why;
    clearTimeout(this.#silence);
    this.#ssh.kill();
    // A helper of ssh may keep these open.
    for (const pipe of this.#ssh.stdio) pipe?.destroy();
    for (const waiter of this.#waiting.values()) waiter.reject(this.failure);
    this.#waiting.clear();
  }

  #send(id: number, packet: Buffer): Promise<PacketReader> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.#waiting.size === 0) this.#silence.refresh();
    this.#ssh.stdin.write(packet);
    return new Promise((resolve, reject) => this.#waiting.set(id, { resolve, reject }));
  }

  async #listen(): Promise<void> {
    const stream = new ByteStream(this.#ssh.stdout);
    for (let head = await stream.read(4); head.length === 4; head = await stream.read(4)) {
      const length = head.readUInt32BE();
      if (length > MAX_PACKET_BYTES) throw new RangeError('a packet is too long');
      const bytes = await stream.read(length);
      if (bytes.length < length) return;
      this.#silence.refresh();
      const reply = new PacketReader(bytes);
      const number = reply.number();
      const id = reply.type === REPLY.version ? 0 : number;
      this.#waiting.get(id)?.resolve(reply);
      this.#waiting.delete(id);
    }
  }

  #away(cause: string): StoreAwayError {
    return new StoreAwayError(`cannot use ${this.#url} (${cause})`, 'check that `sftp` reaches that server');
  }

  #explainEnd(): UserError {
    const lines = this.#complaints.split(/[\r\n]+/).filter(Boolean);
    const lasting = lines.find((line) => LASTING_FAILURE.test(line));
    const away = this.#away(lasting ?? lines.at(-1) ?? 'ssh has ended');
    return lasting ? new UserError('FAILED', away.problem, 'see that `sftp` gets there without a question') : away;
  }
}
