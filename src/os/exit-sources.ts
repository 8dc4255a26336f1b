import { closeSync } from 'node:fs';
import {
  kernelKeepsStatuses,
  listenForExits,
  openProcess,
  readExits,
  statusOfProcess,
  stopListeningForExits,
  watchReadable,
} from '../native/addon.js';
import { ignore } from '../util/async.js';
import { isExiting, processOf, statusInProc } from './processes.js';

/** Where one process's status arrives. */
export interface StatusSlot {
  /** As waitpid(2) gives it. Ask only when the process has ended. */
  status(): number | undefined;
  close(): void;
}

/** A way to learn how processes end that are not our children. */
export interface ExitSource {
  readonly name: 'pidfd' | 'connector' | 'close';
  /** How long after the end of a process its status may still arrive. */
  readonly lateByMs: number;
  /** The process must not be able to end meanwhile, as when it waits for a reply. */
  watch(pid: number): StatusSlot;
  /** If it is there, call it while a thread waits in each close(2) of a file that it has written. */
  readonly noteClose?: (thread: number) => void;
}

const LATE_BY_MS = 2000;
const EMPTY_SLOT: StatusSlot = { status: () => undefined, close: ignore };

const pidfdSource: ExitSource = {
  name: 'pidfd',
  lateByMs: LATE_BY_MS,
  watch(pid) {
    const pidfd = openProcess(pid);
    return pidfd === undefined ? EMPTY_SLOT : { status: () => statusOfProcess(pidfd), close: () => closeSync(pidfd) };
  },
};

/** The statuses that are awaited. One process may be watched several times. */
class Awaited {
  readonly #entries = new Set<{ readonly pid: number; status?: number }>();

  get isEmpty(): boolean {
    return this.#entries.size === 0;
  }

  add(pid: number): StatusSlot {
    const entry: { pid: number; status?: number } = { pid };
    this.#entries.add(entry);
    return { status: () => entry.status, close: () => void this.#entries.delete(entry) };
  }

  /** A thread that ends by itself has status 0, whatever becomes of its process. */
  note(thread: number, pid: number, status: number | undefined): void {
    if (status === 0 && thread !== pid) return;
    for (const entry of this.#entries) {
      if (entry.pid === pid) entry.status ||= status;
    }
  }
}

/** It hears of every exit on the machine, so it listens only while it watches something. */
class ConnectorSource implements ExitSource {
  readonly name = 'connector';
  readonly lateByMs = LATE_BY_MS;
  readonly #awaited = new Awaited();
  #listener: { readonly socket: number; readonly unwatch: () => void } | undefined;

  watch(pid: number): StatusSlot {
    // An earlier process with this number may still be in the queue.
    this.#drain();
    this.#listen();
    const slot = this.#awaited.add(pid);
    return {
      status: () => {
        this.#drain();
        return slot.status();
      },
      close: () => {
        slot.close();
        if (this.#awaited.isEmpty) this.#stop();
      },
    };
  }

  #listen(): void {
    const socket = this.#listener ? undefined : listenForExits();
    if (socket !== undefined) this.#listener = { socket, unwatch: watchReadable(socket, () => this.#drain()) };
  }

  #drain(): void {
    if (this.#listener === undefined) return;
    for (const { thread, pid, status } of readExits(this.#listener.socket)) this.#awaited.note(thread, pid, status);
  }

  #stop(): void {
    if (this.#listener === undefined) return;
    this.#listener.unwatch();
    stopListeningForExits(this.#listener.socket);
    this.#listener = undefined;
  }
}

/** Any kernel shows the status of a process that ends with a file open, while it waits for that file's close. */
function closeSource(): ExitSource {
  const awaited = new Awaited();
  return {
    name: 'close',
    lateByMs: 0,
    watch: (pid) => awaited.add(pid),
    noteClose(thread) {
      if (!awaited.isEmpty && isExiting(thread)) awaited.note(thread, processOf(thread).pid, statusInProc(thread));
    },
  };
}

/** The best that the kernel offers this process. */
export function bestExitSource(): ExitSource {
  if (kernelKeepsStatuses()) return pidfdSource;
  const socket = listenForExits();
  if (socket === undefined) return closeSource();
  stopListeningForExits(socket);
  return new ConnectorSource();
}
