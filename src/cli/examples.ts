/** For the end of each command's help. */
export const EXAMPLES: Readonly<Record<string, readonly string[]>> = {
  init: [
    'varve init /backup/repo',
    'varve init /backup/repo --encrypt',
    'varve init ~/repo --disk /mnt/a --disk /mnt/b --disk /mnt/c --parity 1',
    'varve init ~/repo --store s3://backups/office',
  ],
  attach: [
    'varve attach ~/repo --disk /mnt/a --disk /mnt/b --disk /mnt/c',
    'varve attach ~/repo --store s3://backups/office',
  ],
  mount: ['varve mount /backup/repo ~/varve --create', 'varve mount /backup/repo ~/varve --read-only'],
  umount: ['varve umount ~/varve'],
  commit: ['varve commit ~/varve/photos', 'varve commit ~/varve/etc --label before-upgrade'],
  run: ['varve run ~/varve/photos -- rsync -a --delete ~/photos/ ~/varve/photos/'],
  snapshots: ['varve snapshots ~/varve'],
  diff: ['varve diff ~/varve etc/before-upgrade etc/latest'],
  history: ['varve history ~/varve etc/ssh/sshd_config'],
  find: ["varve find ~/varve '*.odt'", "varve find ~/varve --dataset photos -i '2024/**/*.jpg'"],
  restore: [
    'varve restore ~/varve photos/latest ~/photos-back',
    'varve restore /backup/repo etc/2026-12-18/hosts ./hosts',
  ],
  forget: [
    'varve forget ~/varve photos/2026-12-18T20-15-03Z',
    'varve forget ~/varve --keep-daily 7 --keep-monthly 12 --dry-run',
  ],
  retention: [
    'varve retention ~/varve --keep-daily 7 --keep-monthly 12',
    'varve retention ~/varve --dry-run',
    'varve retention ~/varve --off',
  ],
  pin: ['varve pin ~/varve photos/latest'],
  unpin: ['varve unpin ~/varve photos/2026-12-18'],
  gc: ['varve gc ~/varve'],
  popular: ['varve popular ~/varve'],
  stats: ['varve stats ~/varve', 'varve stats ~/varve --prometheus >varve.prom'],
  verify: ['varve verify ~/varve', 'varve verify ~/varve --repair'],
  passwd: ['varve passwd /backup/repo'],
  log: ['varve log ~/varve | tail'],
  doctor: ['varve doctor'],
  completion: ['source <(varve completion bash)', 'varve completion fish | source'],
};
