# The binding of @nxtedition/rocksdb with the RocksDB sources that come with it, for any x64 or arm64 CPU.
{
  "targets": [
    {
      "target_name": "rocksdb",
      "sources": ["no-dictionaries.c", "<!@(node gather.js)"],
      "include_dirs": ["<!@(node gather.js includes)"],
      "defines": [
        "NDEBUG", "OS_LINUX", "ROCKSDB_PLATFORM_POSIX", "ROCKSDB_LIB_IO_POSIX", "ROCKSDB_FALLOCATE_PRESENT",
        "ROCKSDB_MALLOC_USABLE_SIZE", "ROCKSDB_RANGESYNC_PRESENT", "ROCKSDB_SCHED_GETCPU_PRESENT", "HAVE_ALIGNED_NEW",
        "HAVE_UINT128_EXTENSION", "NIOSTATS_CONTEXT", "NPERF_CONTEXT",
        # The deep levels are compressed, and must be readable by every build.
        "ZSTD=1", "ZSTD_STATIC_LINKING_ONLY=1", "ZSTD_DISABLE_ASM", "ZSTD_NO_TRACE",
        # Only high levels of compression use these, and they take the longest to compile.
        "ZSTD_EXCLUDE_GREEDY_BLOCK_COMPRESSOR", "ZSTD_EXCLUDE_LAZY_BLOCK_COMPRESSOR", "ZSTD_EXCLUDE_LAZY2_BLOCK_COMPRESSOR",
        "ZSTD_EXCLUDE_BTLAZY2_BLOCK_COMPRESSOR", "ZSTD_EXCLUDE_BTOPT_BLOCK_COMPRESSOR", "ZSTD_EXCLUDE_BTULTRA_BLOCK_COMPRESSOR"
      ],
      "configurations": { "Release": { "cflags!": ["-O3"], "cflags": ["-O2"] } },
      "cflags": ["-w", "-fvisibility=hidden", "-ffunction-sections", "-fdata-sections"],
      "cflags_cc!": ["-fno-exceptions", "-fno-rtti"],
      # RocksDB 9.7 takes <cstdint> for granted, which GCC 15 no longer does.
      "cflags_cc": ["-std=gnu++20", "-include", "cstdint"],
      # A function that is missing then fails the load, and not a backup.
      "ldflags": ["-Wl,--gc-sections", "-Wl,-z,now"]
    }
  ]
}
