{
  "targets": [
    {
      "target_name": "varve",
      "sources": [
        "addon.c", "aes.c", "exit-calls.c", "exits.c", "file-jobs.c", "files.c", "fuse-calls.c", "gear.c", "gear-wide.c",
        "loop-calls.c", "machine-calls.c", "parity.c", "sha256.c", "sha256-arm64.c", "sha256-x64.c", "system-calls.c",
        "tuning.c"
      ],
      "defines": ["NAPI_VERSION=8", "_GNU_SOURCE"],
      "cflags": ["-Wall", "-Wextra", "-fvisibility=hidden"]
    }
  ]
}
