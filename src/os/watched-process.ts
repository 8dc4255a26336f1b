import type { ExitSource, StatusSlot } from './exit-sources.js';
import { isRunning, statusInProc } from './processes.js';

/** Another's process, followed to its end. */
export class WatchedProcess {
  hasEnded = false;
  /** As waitpid(2) gives it. It stays undefined if the kernel does not tell. */
  status: number | undefined;
  readonly pid: number;
  readonly #slot: StatusSlot;
  readonly #lateByMs: number;
  #goneSinceMs: number | undefined;

  constructor(pid: number, source: ExitSource) {
    this.pid = pid;
    this.#slot = source.watch(pid);
    this.#lateByMs = source.lateByMs;
  }

  /** Brings `hasEnded` and `status` up to date. */
  poll(): void {
    if (this.hasEnded || (this.#goneSinceMs === undefined && isRunning(this.pid))) return;
    const isFirstLook = this.#goneSinceMs === undefined;
    this.#goneSinceMs ??= performance.now();
    // A zombie shows its status in /proc. Its parent may reap it between two of these looks.
    this.status = this.#slot.status() ?? (isFirstLook ? statusInProc(this.pid) : undefined) ?? this.#slot.status();
    if (this.status !== undefined || performance.now() - this.#goneSinceMs >= this.#lateByMs) this.close();
  }

  /** Stops following it. */
  close(): void {
    if (!this.hasEnded) this.#slot.close();
    this.hasEnded = true;
  }
}
