{
  "targets": [
    {
      "target_name": "varve",
      "sources": ["addon.c", "aes.c", "exits.c", "file-jobs.c", "files.c", "gear.c", "gear-wide.c", "parity.c", "sha256.c"],
      "defines": ["NAPI_VERSION=8", "_GNU_SOURCE"],
      "cflags": ["-Wall", "-Wextra", "-fvisibility=hidden"]
    }
  ]
}
