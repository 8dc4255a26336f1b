import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { PosixError, type ErrnoCode } from '../util/errors.js';
import type { RawName } from '../util/raw-name.js';
import { addonCalls } from './load.js';

/** What the files named *-calls.c and tuning.c export. A negative result is an errno. */
interface Addon {
  mountFuse(source: string, mountPoint: string, options: string, readOnly: 0 | 1, noExec: 0 | 1): number;
  socketPair(ends: Buffer): number;
  receiveDescriptor(socket: number): number;
  readRequest(device: number, into: Buffer, pollMicroseconds: number): number;
  writeReply(device: number, head: Buffer, headLength: number, parts?: readonly Buffer[]): number;
  watchReadable(descriptor: number, callback: () => void): object | number;
  unwatch(watch: object): number;
  tryLock(descriptor: number, exclusive: 0 | 1): number;
  peerOf(socket: number, wantsPid: 0 | 1): number;
  allocateUnnamed(folder: Buffer, bytes: number): number;
  syncFileSystem(descriptor: number): number;
  keepFreedMemory(largestBlockBytes: number, spareBytes: number): number;
  useHugePages(stepBytes: number): number;
  freeArrayBuffer(memory: ArrayBufferLike): number;
  becomeBatchThread(): number;
  lackForRocksDb(): string;
  pageBytes(): number;
  sampleFeatures(data: Buffer, gear: Buffer, into: Int32Array): number;
  hashSpans(data: Buffer, spans: Uint32Array, into: Buffer): number;
  setTimes(target: Buffer | number, ...secondsAndNanoseconds: number[]): number;
  setXattr(target: Buffer | number, name: Buffer, value: Uint8Array): number;
  removeXattr(target: Buffer | number, name: Buffer): number;
  makeNode(path: Buffer, mode: number, device: number): number;
  createIn(folder: number, name: RawName): number;
  renameToFreeName(folder: number, from: RawName, to: RawName): number;
  makeImmutable(descriptor: number): number;
  openProcess(pid: number): number;
  statusOfProcess(pidfd: number): number;
  kernelKeepsStatuses(): number;
  listenForExits(): number;
  stopListeningForExits(socket: number): number;
  readExit(socket: number, report: Int32Array): number;
}

const addon = addonCalls<Addon>;

/** libuv does not know every errno. */
function describeErrno(errno: number): [code: string, message: string] {
  const known = getSystemErrorMap().get(errno);
  if (known) return known;
  const code = Object.entries(constants.errno).find(([, number]) => number === -errno)?.[0];
  return [code ?? 'EIO', code === 'EDQUOT' ? 'disk quota exceeded' : `system error ${-errno}`];
}

export function systemError(errno: number): PosixError {
  const [code, message] = describeErrno(errno);
  return new PosixError(code as ErrnoCode, message);
}

/** In the words of Node's own calls. `call` names it and its path. */
export function errorAsOfNode(errno: number, call = ''): Error {
  const [code, message] = describeErrno(errno);
  return Object.assign(new Error(`${code}: ${message}${call && `, ${call}`}`), { code, errno });
}

export function checked(result: number): number {
  if (result < 0) throw systemError(result);
  return result;
}

function unlessFailed(result: number): number | undefined {
  return result < 0 ? undefined : result;
}

/** mount(2), always with nosuid, nodev and noatime. */
export function mountFuse(
  source: string,
  mountPoint: string,
  options: string,
  { readOnly, noExec }: { readOnly: boolean; noExec: boolean },
): void {
  checked(addon().mountFuse(source, mountPoint, options, readOnly ? 1 : 0, noExec ? 1 : 0));
}

export function socketPair(): [number, number] {
  const ends = Buffer.alloc(8);
  checked(addon().socketPair(ends));
  return [ends.readInt32LE(0), ends.readInt32LE(4)];
}

/** Takes a descriptor that is already waiting on a Unix socket. */
export function receiveDescriptor(socket: number): number {
  return checked(addon().receiveDescriptor(socket));
}

/** Returns the request's length or a negative errno: EAGAIN is too common here to throw. */
export function readRequest(device: number, into: Buffer, pollMicroseconds: number): number {
  return addon().readRequest(device, into, pollMicroseconds);
}

export const MAX_REPLY_PARTS = 64;

/** One writev(2) of the start of `head`, then `parts`. Returns a negative errno on failure. */
export function writeReply(device: number, head: Buffer, headLength: number, parts?: readonly Buffer[]): number {
  return parts ? addon().writeReply(device, head, headLength, parts) : addon().writeReply(device, head, headLength);
}

/** Makes the descriptor non-blocking and calls back whenever it is readable. Call the result once, to stop. */
export function watchReadable(descriptor: number, callback: () => void): () => void {
  const watch = addon().watchReadable(descriptor, callback);
  if (typeof watch === 'number') throw systemError(watch);
  return () => void addon().unwatch(watch);
}

/** flock(2). False if someone else holds the lock. Closing the descriptor releases it. */
export function tryLock(descriptor: number, exclusive: boolean): boolean {
  const result = addon().tryLock(descriptor, exclusive ? 1 : 0);
  return result !== -constants.errno.EWOULDBLOCK && checked(result) === 0;
}

/** Who is at the other end of a Unix socket. The pid is zero if it is in a namespace that cannot be seen from here. */
export function peerOf(socket: number): { uid: number; pid: number } {
  return { uid: checked(addon().peerOf(socket, 0)), pid: checked(addon().peerOf(socket, 1)) };
}

/** A file without a name, with room set aside for it until it is closed. */
export function allocateUnnamed(folder: string, bytes: number): number | undefined {
  return unlessFailed(addon().allocateUnnamed(Buffer.from(folder), bytes));
}

/** syncfs(2). Blocks, so the process that serves a mount must never call it on that mount. */
export function syncFileSystem(descriptor: number): void {
  checked(addon().syncFileSystem(descriptor));
}

interface Time {
  readonly seconds: number;
  readonly nanoseconds: number;
}

/** The target is a descriptor, or a path whose last name is not followed. Node's own calls lose the nanoseconds. */
export function setTimes(target: Buffer | number, atime: Time, mtime: Time): void {
  checked(addon().setTimes(target, atime.seconds, atime.nanoseconds, mtime.seconds, mtime.nanoseconds));
}

export function setXattr(target: Buffer | number, name: Buffer, value: Uint8Array): void {
  checked(addon().setXattr(target, name, value));
}

/** It is no error if there is none. */
export function removeXattr(target: Buffer | number, name: Buffer): void {
  const result = addon().removeXattr(target, name);
  if (result !== -constants.errno.ENODATA) checked(result);
}

/** mknod(2). */
export function makeNode(path: Buffer, mode: number, device: number): void {
  checked(addon().makeNode(path, mode, device));
}

/** Opens a new file that only its owner can read. */
export function createIn(folder: number, name: RawName): number {
  const result = addon().createIn(folder, name);
  if (result < 0) throw errorAsOfNode(result);
  return result;
}

/** rename(2), but with EEXIST if the new name is taken, and EINVAL on a file system that cannot tell in one step. */
export function renameToFreeName(folder: number, from: RawName, to: RawName): void {
  checked(addon().renameToFreeName(folder, from, to));
}

/** `chattr +i`. */
export function makeImmutable(descriptor: number): void {
  checked(addon().makeImmutable(descriptor));
}

/** Whether a pidfd tells how its process ended, as from Linux 6.15. */
export function kernelKeepsStatuses(): boolean {
  return addon().kernelKeepsStatuses() >= 0;
}

/** pidfd_open(2). */
export function openProcess(pid: number): number | undefined {
  return unlessFailed(addon().openProcess(pid));
}

/** As waitpid(2) gives it, once the parent has reaped the process. */
export function statusOfProcess(pidfd: number): number | undefined {
  return unlessFailed(addon().statusOfProcess(pidfd));
}

/** A socket of the proc connector. Undefined if this process may not have one. */
export function listenForExits(): number | undefined {
  return unlessFailed(addon().listenForExits());
}

/** Closes the socket. */
export function stopListeningForExits(socket: number): void {
  addon().stopListeningForExits(socket);
}

/** The threads that have ended since the last call. Some are missing if the socket's queue has run over. */
export function* readExits(socket: number): Generator<{ thread: number; pid: number; status: number }> {
  const report = new Int32Array(3);
  for (;;) {
    const result = addon().readExit(socket, report);
    const [thread = 0, pid = 0, status = 0] = report;
    if (result === 0) yield { thread, pid, status };
    else if (result !== -constants.errno.ENOBUFS) return;
  }
}

/** Fills in a chunk's twelve features, and returns how many hashes they were drawn from. */
export function sampleFeatures(data: Buffer, gear: Buffer, into: Int32Array): number {
  return checked(addon().sampleFeatures(data, gear, into));
}

/** The SHA-256 of each pair of a start and a length. Returns false, and does nothing, on a CPU that lacks the means. */
export function hashSpans(data: Buffer, spans: Uint32Array, into: Buffer): boolean {
  const result = addon().hashSpans(data, spans, into);
  return result !== -constants.errno.ENOTSUP && checked(result) === 0;
}

/** Has malloc reuse large blocks instead of returning each to the kernel, to be faulted in again. */
export function keepFreedMemory(largestBlockBytes: number, spareBytes: number): void {
  addon().keepFreedMemory(largestBlockBytes, spareBytes);
}

/** Has malloc grow one heap in steps of that size, on huge pages. Each call covers what the heap has gained since. */
export function useHugePages(stepBytes: number): void {
  addon().useHugePages(stepBytes);
}

/** Frees the memory now, and leaves every view of it empty. V8 would collect its whole heap for each 64 MiB of it. */
export function freeArrayBuffer(memory: ArrayBufferLike): void {
  addon().freeArrayBuffer(memory);
}

/** SCHED_BATCH for the calling thread: it keeps its share of the CPU, but preempts nobody when it wakes. */
export function becomeBatchThread(): void {
  addon().becomeBatchThread();
}

/** What keeps the prebuild in the RocksDB package from running here, such as "a CPU with AVX2". */
export function lackForRocksDb(): string | undefined {
  return addon().lackForRocksDb() || undefined;
}

/** On arm64 a page may have 16 or 64 KiB. */
export function pageBytes(): number {
  return addon().pageBytes();
}
