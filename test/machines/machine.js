import { spawn } from 'node:child_process';
import { on, once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { withTimeout } from '../../dist/util/async.js';
import { PROJECT, run, waitFor } from '../support/run.js';

const IMAGES = join(PROJECT, 'build/machines');
const PATIENCE_MS = 10 * 60_000;

const KINDS = {
  // A Core 2 has neither AVX nor SSE4.
  amd64: { qemu: 'qemu-system-x86_64', flags: '-machine pc -cpu core2duo', console: 'ttyS0' },
  arm64: { qemu: 'qemu-system-aarch64', flags: '-machine virt -cpu cortex-a72', console: 'ttyAMA0' },
};

/** Sends a line, and resolves to the next one that `isAnswer` takes. */
async function lineChannel(path) {
  await waitFor(path, () => existsSync(path));
  const socket = connect(path).on('error', () => undefined);
  const lines = on(
    createInterface({ input: socket }).on('error', () => undefined),
    'line',
    { close: ['close'] },
  );
  return async (question, isAnswer = () => true) => {
    if (question) socket.write(`${question}\n`);
    for (;;) {
      const { value, done } = await withTimeout(lines.next(), PATIENCE_MS);
      if (done) throw new Error(`the machine behind ${path} has stopped`);
      if (isAnswer(value[0])) return value[0];
    }
  };
}

/** A Debian in QEMU, with no network and no KVM. Its console is logged to build/machines/ARCH.log. */
export class Machine {
  #work;
  #qemu;
  #askAgent;
  #askMonitor;
  #boots = 0;
  /** Its own clock runs this far ahead of the host's. */
  daysAhead = 0;

  constructor(arch, work) {
    this.arch = arch;
    this.#work = work;
  }

  /** `parcel` is a disk image, which the guest finds as /dev/vdb. */
  static async create(t, arch, work, parcel) {
    const machine = Object.assign(new Machine(arch, work), { parcel });
    await run('qemu-img', [
      'create',
      '-f',
      'qcow2',
      '-F',
      'raw',
      '-b',
      join(IMAGES, `${arch}.img`),
      machine.#path('root'),
    ]);
    t.teardown(() => machine.#qemu?.kill('SIGKILL'));
    return machine;
  }

  #path(name) {
    return join(this.#work, `${this.arch}.${name}`);
  }

  /** `disk` is an image that is plugged in from the start. */
  async boot(disk) {
    const { qemu, flags, console } = KINDS[this.arch];
    const [agent, monitor] = ['agent', 'monitor'].map((name) => this.#path(`${name}${this.#boots}`));
    const now = new Date(Date.now() + this.daysAhead * 86_400_000).toISOString().slice(0, 19);
    const args = [
      `${flags} -accel tcg -smp 1 -m 2048 -nodefaults -nic none -display none -no-reboot -rtc base=${now}`.split(' '),
      ['-kernel', join(IMAGES, `${this.arch}.kernel`), '-initrd', join(IMAGES, `${this.arch}.initrd`)],
      ['-append', `root=/dev/vda rw console=${console} mitigations=off`],
      ['-chardev', `file,id=log,path=${join(IMAGES, `${this.arch}.log`)},append=${this.#boots++ > 0 ? 'on' : 'off'}`],
      ['-serial', 'chardev:log', '-qmp', `unix:${monitor},server=on,wait=off`],
      ['-drive', `if=none,id=root,file=${this.#path('root')}`, '-device', 'virtio-blk-pci,drive=root'],
      [
        '-drive',
        `if=none,id=parcel,format=raw,readonly=on,file=${this.parcel}`,
        '-device',
        'virtio-blk-pci,drive=parcel',
      ],
      ['-chardev', `socket,id=agent,path=${agent},server=on,wait=off`],
      ['-device', 'virtio-serial-pci', '-device', 'virtserialport,chardev=agent,name=agent'],
      ['-device', 'virtio-scsi-pci'],
      disk ? ['-drive', `if=none,id=backups,format=raw,file=${disk}`, '-device', 'scsi-hd,drive=backups'] : [],
    ];
    this.#qemu = spawn(qemu, args.flat(), { stdio: ['ignore', 'ignore', 'inherit'] });
    [this.#askAgent, this.#askMonitor] = await Promise.all([agent, monitor].map(lineChannel));
    await this.#command('qmp_capabilities');
    await this.#askAgent(undefined, (line) => line === 'ready');
  }

  async #command(execute, args = {}) {
    const answer = await this.#askMonitor(JSON.stringify({ execute, arguments: args }), (line) =>
      /^{"(return|error)"/.test(line),
    );
    if (answer.startsWith('{"error"')) throw new Error(answer);
    return JSON.parse(answer).return;
  }

  async plugIn(disk) {
    await this.#command('blockdev-add', {
      driver: 'raw',
      'node-name': 'backups',
      file: { driver: 'file', filename: disk },
    });
    await this.#command('device_add', { driver: 'scsi-hd', drive: 'backups' });
  }

  async #run(script, shown) {
    const [status, encoded] = (await this.#askAgent(btoa(script))).split(' ');
    const output = Buffer.from(encoded, 'base64').toString().trimEnd();
    if (status !== '0') throw new Error(`${this.arch}: ${shown}\nexit ${status}: ${output}`);
    return output;
  }

  /** Runs bash as root. Resolves to its output, and rejects unless it exits 0. */
  root(script) {
    return this.#run(script, script);
  }

  /** The same as an ordinary user, in a login session that ends with it. */
  user(script) {
    const login = `echo ${btoa(script)} | base64 -d >/run/user-script
      systemd-run --quiet --wait --pipe --collect --uid=anna --working-directory=/home/anna --property=PAMName=login \\
        bash -euo pipefail /run/user-script | cat`;
    return this.#run(login, script);
  }

  /** Runs a script as root until it succeeds. */
  async until(script) {
    for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(2000)) {
      try {
        return await this.root(script);
      } catch (error) {
        if (Date.now() > deadline)
          throw new Error(`${error.message}\n${await this.root('journalctl -n 60')}`, { cause: error });
      }
    }
  }

  async shutDown() {
    const exited = once(this.#qemu, 'exit');
    await this.root('systemd-run --quiet --on-active=10ms --timer-property=AccuracySec=1ms systemctl poweroff');
    await withTimeout(exited, PATIENCE_MS);
  }

  async cutPower() {
    this.#qemu.kill('SIGKILL');
    await once(this.#qemu, 'exit');
  }
}
