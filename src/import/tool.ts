import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ignore, onAbort, withTimeout } from '../util/async.js';
import { ByteStream } from '../util/byte-stream.js';
import { errorCode, UserError } from '../util/errors.js';

const KEPT_COMPLAINT_LENGTH = 600;
const MAX_LAST_WORDS_MS = 1000;

/** Another backup program, run without a shell. */
export class Tool {
  readonly #program: string;
  readonly #env: NodeJS.ProcessEnv;
  readonly #passwordHint: string | undefined;

  constructor(program: string, env: NodeJS.ProcessEnv, passwordHint?: string) {
    this.#program = program;
    this.#env = { ...process.env, ...env };
    this.#passwordHint = passwordHint;
  }

  /** `use` reads all of the output. Its result counts only if the program then exits 0. */
  async run<T>(
    args: readonly string[],
    signal: AbortSignal | undefined,
    use: (output: AsyncIterable<Buffer>) => Promise<T>,
  ): Promise<T> {
    const child = spawn(this.#program, args, { env: this.#env, stdio: ['ignore', 'pipe', 'pipe'] });
    let complaint = '';
    child.stderr.on(
      'data',
      (bytes: Buffer) => (complaint = (complaint + bytes.toString()).slice(-KEPT_COMPLAINT_LENGTH)),
    );
    // Node would throw away what has not been read yet when the program exits.
    const output = child.stdout.on('readable', ignore);
    await once(child, 'spawn').catch((error: unknown) => {
      throw new UserError(
        'FAILED',
        `cannot run ${this.#program} (${errorCode(error)})`,
        'install it, or check the PATH',
      );
    });
    const lastWords = once(child.stderr, 'close').catch(ignore);
    const exit = once(child, 'exit') as Promise<[number | null, string | null]>;
    const assertSuccess = async (): Promise<void> => {
      const [status, killer] = await exit;
      if (status === 0) return;
      await withTimeout(lastWords, MAX_LAST_WORDS_MS).catch(ignore);
      const said = complaint.trim().split(/\s+/).join(' ');
      throw new UserError(
        'FAILED',
        `${this.#program} ${args[0]} ended with ${status ?? killer}: ${said}`,
        /passw|passph/i.test(said) ? this.#passwordHint : undefined,
      );
    };
    // With this signal it takes its lock out of its repository.
    const stop = (): void => void child.kill('SIGINT');
    const stopListening = onAbort(signal, stop);
    try {
      const result = await use(output);
      await assertSuccess();
      return result;
    } catch (error) {
      // Output that ends early is better explained by the program itself.
      if (output.readableEnded) await assertSuccess();
      throw error;
    } finally {
      stopListening();
      stop();
      output.destroy();
      await exit;
      child.stderr.destroy();
    }
  }

  async json<Result>(args: readonly string[], signal: AbortSignal | undefined): Promise<Result> {
    return JSON.parse(await this.text(args, signal)) as Result;
  }

  text(args: readonly string[], signal: AbortSignal | undefined): Promise<string> {
    return this.run(args, signal, async (output) => {
      const parts: Buffer[] = [];
      for await (const part of output) parts.push(part);
      return Buffer.concat(parts).toString();
    });
  }

  eachJsonLine<Line>(
    args: readonly string[],
    signal: AbortSignal | undefined,
    use: (line: Line) => void,
  ): Promise<void> {
    return this.run(args, signal, async (output) => {
      const stream = new ByteStream(output);
      for (let line = await stream.line(); line !== undefined; line = await stream.line())
        use(JSON.parse(line) as Line);
    });
  }
}
