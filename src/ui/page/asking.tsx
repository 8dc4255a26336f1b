import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Answers } from '../answers.js';
import { encodeParams, type Params } from '../params.js';
import { shown } from './text.js';

const SERVER_GONE = 'There is no answer. Is `varve ui` still running?';

async function ask(address: string, signal: AbortSignal): Promise<{ answer: unknown } | { failure: string }> {
  try {
    const response = await fetch(address, { signal });
    return response.ok ? { answer: await response.json() } : { failure: await response.text() };
  } catch {
    return { failure: SERVER_GONE };
  }
}

interface AskProps<Name extends keyof Answers> {
  readonly name: Name;
  readonly params?: Params;
  readonly children: (answer: Answers[Name]) => ComponentChildren;
}

/** Shows what the server answers. An answer stays while other parameters are asked for, and so does the focus in it. */
export function Ask<Name extends keyof Answers>({ name, params = {}, children }: AskProps<Name>): JSX.Element {
  const address = `${name}?${encodeParams(params)}`;
  const [last, setLast] = useState<{ address: string; answer?: unknown; failure?: string }>();
  useEffect(() => {
    const leaving = new AbortController();
    void ask(address, leaving.signal).then((result) => leaving.signal.aborted || setLast({ address, ...result }));
    return () => leaving.abort();
  }, [address]);
  return (
    <div aria-busy={last?.address !== address}>
      {last === undefined && <p class="loading">Reading…</p>}
      {last?.failure !== undefined && (
        <p class="banner bad" role="alert">
          {shown(last.failure)}
        </p>
      )}
      {last?.answer !== undefined && children(last.answer as Answers[Name])}
    </div>
  );
}
