import { parentPort, Worker } from 'node:worker_threads';
import { SerialQueue } from './async.js';
import { defined, describeError } from './errors.js';

/** The functions that a worker offers. Each takes one message and returns one. */
export type Methods = Record<string, (input: never) => unknown>;

interface Call {
  method: string;
  input: unknown;
}

type Answer = { output: unknown } | { failure: string };

/** ArrayBuffers at the top level of a message move to the other thread instead of being copied. */
function movableParts(message: unknown): ArrayBuffer[] {
  if (typeof message !== 'object' || message === null) return [];
  return Object.values(message).filter((value) => value instanceof ArrayBuffer);
}

/** The worker's side: answers calls in the order they come. */
export function serveCalls(methods: Methods): void {
  const port = defined(parentPort ?? undefined);
  const turns = new SerialQueue();
  port.postMessage({ output: undefined } satisfies Answer);
  port.on('message', ({ method, input }: Call) => {
    void turns.run(async () => {
      try {
        const output: unknown = await defined(methods[method])(input as never);
        port.postMessage({ output } satisfies Answer, movableParts(output));
      } catch (error) {
        port.postMessage({ failure: describeError(error) } satisfies Answer);
      }
    });
  });
}

/**
 * The caller's side. A worker that dies takes unfinished work with it, so its 'error' event is left unhandled:
 * the process ends, and the repository recovers as from any crash.
 */
export class WorkerClient<Api extends Methods> {
  /** Its script has loaded. */
  isReady = false;
  readonly #worker: Worker;
  readonly #waiting: ((answer: Answer) => void)[] = [];
  readonly #started: Promise<unknown>;

  constructor(script: URL, workerData?: unknown) {
    this.#worker = new Worker(script, {
      workerData,
      // Those of a program that uses the library may not suit a file, as --input-type does not.
      execArgv: [],
      trackUnmanagedFds: false,
      resourceLimits: { maxYoungGenerationSizeMb: 6 },
    });
    // The first answer is to no call: it says that the script has loaded.
    this.#started = new Promise((resolve) => this.#waiting.push(resolve)).then(() => (this.isReady = true));
    this.#worker.on('message', (answer: Answer) => defined(this.#waiting.shift())(answer));
  }

  get callsInFlight(): number {
    return this.#waiting.length;
  }

  call<Name extends keyof Api & string>(
    method: Name,
    input: Parameters<Api[Name]>[0],
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    return new Promise((resolve, reject) => {
      this.#worker.postMessage({ method, input } satisfies Call, movableParts(input));
      this.#waiting.push((answer) => {
        if ('failure' in answer) reject(new Error(answer.failure));
        else resolve(answer.output as Awaited<ReturnType<Api[Name]>>);
      });
    });
  }

  async close(): Promise<void> {
    // Ending a thread while a native module is starting in it is not safe.
    await this.#started;
    await this.#worker.terminate();
  }
}
