{
  "targets": [
    {
      "target_name": "fuse",
      "variables": { "patch_output": "<!(node patch.js)" },
      "sources": ["build/patched.c"],
      "include_dirs": [".", "build"],
      "cflags": ["-Wno-unused-function"],
      "libraries": ["-L.", "-l:libfuse.so.2", "-Wl,-rpath,'$$ORIGIN/..'"]
    }
  ]
}
