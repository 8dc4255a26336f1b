{
  "targets": [
    {
      "target_name": "varve",
      "sources": [
        "addon.c", "aes.c", "checksum-job.c", "chunker.c", "core-calls.c", "cut-job.c", "direct-io.c",
        "exit-calls.c", "exits.c", "file-jobs.c", "files.c", "fuse-calls.c", "gear.c", "gear-wide.c", "hooks.c",
        "jobs.c", "loop-calls.c", "machine-calls.c", "parity.c", "parity-job.c", "sha256.c", "sha256-arm64.c",
        "sha256-x64.c", "system-calls.c", "threads.c", "tuning.c"
      ],
      "defines": ["NAPI_VERSION=8", "_GNU_SOURCE"],
      "cflags": ["-Wall", "-Wextra", "-fvisibility=hidden"],
      # Its threads outlive a worker that has loaded it.
      "ldflags": ["-Wl,-z,nodelete"]
    }
  ]
}
