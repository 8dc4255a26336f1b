import { hash } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Facts } from '../health/facts.js';
import { peerOf } from '../native/addon.js';
import type { RunEnd, RunRequest } from '../outcome/runs.js';
import type { PurgeReport, PurgeRequest } from '../purge/purge.js';
import type { CommitReport } from '../query/snapshots.js';
import type { BorrowingCommands } from '../repository/borrowing-commands.js';
import type { IndexCommands } from '../repository/index-commands.js';
import type { StoreCommands } from '../repository/store-commands.js';

import { ByteStream } from '../util/byte-stream.js';
import {
  codeOf,
  DamageError,
  defined,
  describeError,
  errorWithCode,
  UserError,
  type ErrorCode,
  type VarveError,
} from '../util/errors.js';
import type { ShowProgress } from '../util/progress.js';

/** A result that lasts until the client hangs up. */
export class Grant {
  /** `wasGranted` is false if the client had hung up before its turn came. */
  readonly release: (wasGranted: boolean) => void;

  constructor(release: Grant['release']) {
    this.release = release;
  }
}

/** A result that takes over the connection. */
export class Conversation {
  readonly hold: (socket: Socket, stream: ByteStream) => Promise<void>;

  constructor(hold: Conversation['hold']) {
    this.hold = hold;
  }
}

export interface ReceptionRequest {
  readonly dataset: string;
  /** Null for an import, which leaves the live folder alone. */
  readonly run: RunRequest | null;
}

export interface DirectReport extends CommitReport {
  /** The source of the dataset's snapshot before this one, if that was a direct backup too. */
  readonly sourceBefore?: string | undefined;
  /** The name of a snapshot that was made first, of changes to the live folder that had none yet. */
  readonly saved?: string | undefined;
}

export interface DaemonCommands extends StoreCommands, IndexCommands {
  /** Keeps a snapshot's data for a reader in another process. With `tree`, only if it has not been given another. */
  hold(sequence: number, time: string, tree?: string): Promise<Grant>;
  /** Waits for the run's turn, and reports as progress for which process. A run that ends without a snapshot has failed. */
  startRun(dataset: string, request: RunRequest): Promise<Grant>;
  /** Waits as `startRun` does. The connection then carries a reception: see channel.ts. */
  receive(request: ReceptionRequest): Promise<Conversation>;
  /** Runs a command that reads from a repository which the client has opened: see lending.ts. */
  borrow(command: keyof BorrowingCommands): Promise<Conversation>;
  /** Null if the snapshot is left to a run around this one. */
  finishRun(dataset: string, end: RunEnd): Promise<CommitReport | null>;
  commit(dataset: string, label: string | null): Promise<CommitReport>;
  purge(request: PurgeRequest): Promise<PurgeReport>;
  /** What `status` goes by. */
  facts(): Promise<Facts>;
  /** A backup has made no snapshot. */
  noteFailure(dataset: string, cause: string): Promise<null>;
  snapshotDirectory(): Promise<string>;
  /** Answers at once, with why the daemon is waiting for its store, if it is. */
  outage(): Promise<string | null>;
  /** Answers once all is durable. The process ends right after. */
  umount(): Promise<{ pid: number }>;
}

/**
 * One connection carries one request, any reports of progress, and one response, each a line of JSON. After the
 * request the client may send ABORT_LINE. A command goes on if the client merely hangs up.
 */
export interface ControlRequest {
  readonly command: keyof DaemonCommands;
  readonly args: readonly unknown[];

  readonly wantsProgress: boolean;
}

/** Their results are conversations, so nothing else may read from their connections. */
export const TALKING_COMMANDS: readonly (keyof DaemonCommands)[] = ['receive', 'borrow'];

export const ABORT_LINE = '"abort"';

/** An error on its way between processes. */
export interface Failure {
  readonly message: string;
  /** The first release sends only `isDamage`, and reads only that. */
  readonly code?: ErrorCode;
  readonly isDamage: boolean;
}

/** What a background daemon sends to the command that started it. Only the question for the password is answered. */
export type StartReport = { readonly needsPassword: true } | { readonly failure?: Failure };

export type ControlResponse =
  { readonly result: unknown } | { readonly failure: Failure } | { readonly progress: Parameters<ShowProgress> };

function parseObject(line: string): object {
  try {
    return Object(JSON.parse(line)) as object;
  } catch {
    throw new UserError(
      'INVALID',
      'a message on the control socket is not JSON',
      'use the varve command to talk to the daemon',
    );
  }
}

export function unknownCommand(): UserError {
  return new UserError(
    'UNSUPPORTED',
    'the running daemon does not know this command',
    'unmount and mount again to update it',
  );
}

export function parseRequest(line: string): ControlRequest {
  const { command, args, wantsProgress } = parseObject(line) as Partial<ControlRequest>;
  if (typeof command !== 'string' || !Array.isArray(args)) throw unknownCommand();
  return { command, args, wantsProgress: wantsProgress === true };
}

export function dispatch(
  commands: Partial<DaemonCommands>,
  name: keyof DaemonCommands,
  args: readonly unknown[],
): Promise<unknown> {
  if (!Object.hasOwn(commands, name)) throw unknownCommand();
  return Reflect.apply(defined(commands[name]), commands, args) as Promise<unknown>;
}

export function parseResponse(line: string): ControlResponse {
  const response = parseObject(line) as { failure?: Partial<Failure>; progress?: unknown };
  if ('result' in response || Array.isArray(response.progress) || typeof response.failure?.message === 'string')
    return response as ControlResponse;
  throw new UserError('UNSUPPORTED', "the daemon's answer makes no sense", 'unmount and mount again to update it');
}

export function toFailure(error: unknown): Failure {
  return { message: describeError(error), code: codeOf(error), isDamage: error instanceof DamageError };
}

export function fromFailure({ message, isDamage, code = isDamage ? 'DAMAGE' : 'FAILED' }: Failure): VarveError {
  return errorWithCode(code, message);
}

/**
 * An abstract socket: it needs no file, so it works on a full or read-only disk and a crash leaves nothing behind.
 * The name fills the whole address, because Node versions differ in how they pad a shorter one.
 */
export function controlAddress(repository: string): string {
  return `\0varve/${hash('sha256', repository)}`.padEnd(108, '.');
}

/** An abstract socket has no permissions, so each side checks who the other is. */
export function peerAt(socket: Socket): { uid: number; pid: number } {
  return peerOf((socket as unknown as { _handle: { fd: number } })._handle.fd);
}

/** It ends when the other side hangs up. The socket stays open. */
export function streamOf(socket: Socket): ByteStream {
  async function* chunks(): AsyncGenerator<Buffer> {
    try {
      yield* socket.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>;
    } catch {
      // A connection that breaks has ended too.
    }
  }
  return new ByteStream(chunks());
}
