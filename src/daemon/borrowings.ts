import { borrow } from '../control/lending.js';
import { Conversation, unknownCommand } from '../control/protocol.js';
import { borrowingCommands, type BorrowingCommands } from '../repository/borrowing-commands.js';
import type { Parts } from '../repository/wiring.js';
import type { Snapshot } from '../snapshot/history.js';
import { UserError } from '../util/errors.js';

/** The copies and repairs that a mounted volume is taking from other repositories. */
export class Borrowings {
  readonly #parts: Parts;
  readonly #onSnapshot: (snapshot: Snapshot) => void;
  readonly #stopping = new AbortController();
  readonly #running = new Set<Promise<unknown>>();

  constructor(parts: Parts, onSnapshot: (snapshot: Snapshot) => void) {
    this.#parts = parts;
    this.#onSnapshot = onSnapshot;
  }

  open(name: keyof BorrowingCommands): Conversation {
    return new Conversation((socket, stream) =>
      borrow(socket, stream, this.#stopping.signal, async (lender, argument, signal) => {
        const commands = borrowingCommands(this.#parts, lender, { signal, onSnapshot: this.#onSnapshot });
        if (!Object.hasOwn(commands, name)) throw unknownCommand();
        signal.throwIfAborted();
        const running: Promise<unknown> = commands[name](argument as never);
        this.#running.add(running);
        return running.finally(() => this.#running.delete(running));
      }),
    );
  }

  /** Call it before the repository closes. */
  async stop(): Promise<void> {
    this.#stopping.abort(new UserError('FAILED', 'the volume was unmounted meanwhile', 'run this again'));
    await Promise.allSettled(this.#running);
  }
}
