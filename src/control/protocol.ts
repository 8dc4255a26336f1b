import { hash } from 'node:crypto';
import type { Socket } from 'node:net';
import type { FrameAddress } from '../container/frame.js';
import { peerOf } from '../native/addon.js';
import type { RunEnd, RunRequest } from '../outcome/runs.js';
import type { RetentionRule } from '../gc/retention/rule.js';
import type { ForgetReport, ForgetRequest, RetentionReport } from '../gc/forget.js';
import type { WrappedKey } from '../crypto/keys.js';
import type { PopularReport } from '../popular/popular-set.js';
import type { CommitReport, SnapshotReport } from '../query/snapshots.js';
import type { StatsReport } from '../query/stats.js';
import type { VerifyReport } from '../check/verify.js';
import { DamageError, defined, describeError, UserError } from '../util/errors.js';
import type { ShowProgress } from '../util/progress.js';

/** These two sets work on a repository whether or not it is mounted. */
export interface ArchiveCommands {
  snapshots(): Promise<SnapshotReport[]>;
  verify(onProgress?: ShowProgress): Promise<VerifyReport>;
  repair(onProgress?: ShowProgress): Promise<VerifyReport>;
  replaceKey(key: WrappedKey): Promise<null>;
  log(): Promise<string[]>;
}

export interface WorkspaceCommands {
  stats(): Promise<StatsReport>;
  forget(request: ForgetRequest): Promise<ForgetReport>;
  retention(change: { dataset?: string; rule: RetentionRule | null } | null): Promise<RetentionReport>;
  previewRetention(change: { dataset?: string; rule?: RetentionRule | null }): Promise<ForgetReport>;
  pin(names: readonly string[], isPinned: boolean): Promise<SnapshotReport[]>;
  /** Has later backups store anew what `verify` found bad. */
  noteDamage(frames: readonly FrameAddress[]): Promise<null>;
  popular(): Promise<PopularReport>;
  gc(): Promise<{ freedBytes: number }>;
}

/** A result that lasts until the client hangs up. */
export class Lease {
  /** `wasGranted` is false if the client had hung up before its turn came. */
  readonly release: (wasGranted: boolean) => void;

  constructor(release: Lease['release']) {
    this.release = release;
  }
}

export interface DaemonCommands extends ArchiveCommands, WorkspaceCommands {
  /** Keeps a snapshot's data for a reader in another process. */
  hold(sequence: number, time: string): Promise<Lease>;
  /** Waits for the run's turn, and tells for which process. A run whose lease ends without a snapshot has failed. */
  startRun(dataset: string, request: RunRequest, onWait?: (pid: number) => void): Promise<Lease>;
  /** Null if the snapshot is left to a run around this one. */
  finishRun(dataset: string, end: RunEnd): Promise<CommitReport | null>;
  commit(dataset: string, label: string | null): Promise<CommitReport>;
  snapshotDirectory(): Promise<string>;
  /** Answers at once, with why the daemon is waiting for its store, if it is. */
  outage(): Promise<string | null>;
  /** Answers once all is durable. The process ends right after. */
  umount(): Promise<{ pid: number }>;
}

/** One connection carries one request, any reports of progress, and one response, each a line of JSON. */
export interface ControlRequest {
  readonly command: keyof DaemonCommands;
  readonly args: readonly unknown[];
  /** Then the command gets one more argument to report it to. */
  readonly wantsProgress: boolean;
}

/** An error on its way between processes. */
export interface Failure {
  readonly message: string;
  readonly isDamage: boolean;
}

export type ControlResponse =
  { readonly result: unknown } | { readonly failure: Failure } | { readonly progress: Parameters<ShowProgress> };

function parseObject(line: string): object {
  try {
    return Object(JSON.parse(line)) as object;
  } catch {
    throw new UserError('a message on the control socket is not JSON; use the varve command to talk to the daemon');
  }
}

export function parseRequest(line: string, commands: DaemonCommands): ControlRequest {
  const { command, args, wantsProgress } = parseObject(line) as Partial<ControlRequest>;
  if (typeof command !== 'string' || !Object.hasOwn(commands, command) || !Array.isArray(args)) {
    throw new UserError('the running daemon does not know this command; unmount and mount again to update it');
  }
  return { command, args, wantsProgress: wantsProgress === true };
}

export function parseResponse(line: string): ControlResponse {
  const response = parseObject(line) as { failure?: Partial<Failure>; progress?: unknown };
  if ('result' in response || Array.isArray(response.progress) || typeof response.failure?.message === 'string')
    return response as ControlResponse;
  throw new UserError("the daemon's answer makes no sense; unmount and mount again to update it");
}

export function toFailure(error: unknown): Failure {
  return { message: describeError(error), isDamage: error instanceof DamageError };
}

export function fromFailure({ message, isDamage }: Failure): Error {
  return isDamage ? new DamageError(message) : new UserError(message);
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

/** It ends when the other side hangs up, or sends a line of more than `maxLength` characters. The socket stays open. */
export async function* linesOf(socket: Socket, maxLength = Infinity): AsyncGenerator<string, undefined> {
  let text = '';
  try {
    for await (const more of socket.setEncoding('utf8').iterator({ destroyOnReturn: false }) as AsyncIterable<string>) {
      const lines = more.split('\n');
      lines[0] = text + lines[0];
      text = defined(lines.pop());
      yield* lines;
      if (text.length > maxLength) socket.destroy();
    }
  } catch {
    // A connection that breaks has ended too.
  }
}
