// What this machine has. The CPU and the dynamic linker are asked, because /proc may speak of another machine.
#include "calls.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <unistd.h>

#include "values.h"

#if defined(__x86_64__) && defined(__GLIBC__)
static bool has_symbol(const char *library, const char *symbol, const char *version) {
  void *handle = dlopen(library, RTLD_LAZY);
  const bool is_there = handle && dlvsym(handle, symbol, version);
  if (handle) dlclose(handle);
  return is_there;
}

#define REQUIRE_OF_CPU(feature, name) \
  if (!__builtin_cpu_supports(feature)) return "a CPU with " name

static const char *find_lack(void) {
  REQUIRE_OF_CPU("avx2", "AVX2");
  REQUIRE_OF_CPU("bmi", "BMI1");
  REQUIRE_OF_CPU("bmi2", "BMI2");
  REQUIRE_OF_CPU("fma", "FMA");
  REQUIRE_OF_CPU("pclmul", "PCLMULQDQ");
  // The newest symbols that it takes from each.
  if (!has_symbol("libc.so.6", "pthread_create", "GLIBC_2.34")) return "glibc 2.34";
  if (!has_symbol("libstdc++.so.6", "_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE", "GLIBCXX_3.4.30"))
    return "the libstdc++ of GCC 12";
  return "";
}
#else
static const char *find_lack(void) { return "x64 with glibc"; }
#endif

// The first thing that the prebuild in @nxtedition/rocksdb needs and does not find here. Empty if it can run.
static napi_value lack_for_rocksdb(napi_env env, napi_callback_info info) {
  (void)info;
  napi_value lack;
  napi_create_string_latin1(env, find_lack(), NAPI_AUTO_LENGTH, &lack);
  return lack;
}

static napi_value page_bytes(napi_env env, napi_callback_info info) {
  (void)info;
  return from_number(env, getpagesize());
}

void export_machine_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {EXPORT("lackForRocksDb", lack_for_rocksdb), EXPORT("pageBytes", page_bytes)};
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
