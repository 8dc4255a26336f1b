// The process that makes a daemon's automatic copies. It stops when the daemon hangs up.
import { once } from 'node:events';
import type { CopyNews, CopyOrder } from '../daemon/auto-copy.js';
import { tuneMemoryForCommand } from '../native/memory.js';
import { ignore } from '../util/async.js';
import { describeError } from '../util/errors.js';
import { catchUpCopies } from './auto-copy.js';
import { Target } from './target.js';

function tell(news: CopyNews): void {
  if (process.connected) process.send?.(news, undefined, undefined, ignore);
}

function complain(line: string): void {
  tell({ line: `while copying: ${line}`, isFailure: true, isRepeat: false });
}

const stopping = new AbortController();
process.once('disconnect', () => stopping.abort());
const [{ repository, password }] = (await once(process, 'message')) as [CopyOrder];
tuneMemoryForCommand();
try {
  const from = await Target.find(repository, { password, onWarning: complain });
  await catchUpCopies(from, tell, { signal: stopping.signal });
} catch (error) {
  complain(describeError(error));
}
process.channel?.unref();
