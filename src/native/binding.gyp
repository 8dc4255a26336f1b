{
  "targets": [
    {
      "target_name": "varve",
      "sources": ["addon.c"],
      "defines": ["NAPI_VERSION=8", "_GNU_SOURCE"],
      "cflags": ["-Wall", "-Wextra"]
    }
  ]
}
