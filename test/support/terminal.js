import { CLI, run } from './run.js';

const SCRIPT = `
import fcntl, os, pty, struct, sys, termios
pid, terminal = pty.fork()
if pid == 0: os.execv(sys.argv[2], sys.argv[2:])
fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack('4H', 24, 120, 0, 0))
try:
    while text := os.read(terminal, 999):
        sys.stdout.buffer.write(text)
        if sys.argv[1] and text.endswith(b': '): os.write(terminal, sys.argv[1].encode() + b'\\r')
except OSError: pass
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;

/** Runs varve on a terminal, types `answer` at each prompt, and returns what the terminal got. */
export function varveOnTerminal(args, { answer = '', env, ...options } = {}) {
  return run('python3', ['-c', SCRIPT, answer, process.execPath, CLI, ...args], {
    ...options,
    env: { TERM: 'xterm', ...env },
  });
}
