// How this process gets memory, and its threads the CPU.
#include "calls.h"

#include <malloc.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "values.h"

static napi_value keep_freed_memory(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, to_int(env, args[0]));
  mallopt(M_TRIM_THRESHOLD, to_int(env, args[1]));
#endif
  return from_number(env, 0);
}

// From now on malloc takes all memory from one heap, in large steps, and the kernel may back that with huge pages.
// Call it again now and then, for what the heap has gained since.
static napi_value use_huge_pages(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
#ifdef __GLIBC__
  static uintptr_t start, advised_end;
  if (start == 0) {
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TOP_PAD, to_int(env, args[0]));
    start = (uintptr_t)sbrk(0) & -(uintptr_t)getpagesize();
    void *volatile first_step = malloc(to_int(env, args[0]));
    free(first_step);
  }
  const uintptr_t end = (uintptr_t)sbrk(0);
  if (end > start && end != advised_end) madvise((void *)start, (advised_end = end) - start, MADV_HUGEPAGE);
#endif
  return from_number(env, 0);
}

static napi_value free_array_buffer(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_number(env, napi_detach_arraybuffer(env, args[0]) == napi_ok ? 0 : -EINVAL);
}

static napi_value become_batch_thread(napi_env env, napi_callback_info info) {
  (void)info;
  struct sched_param no_priority = {0};
  return from_result(env, sched_setscheduler(0, SCHED_BATCH, &no_priority));
}

void export_tuning_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("keepFreedMemory", keep_freed_memory),
      EXPORT("useHugePages", use_huge_pages),
      EXPORT("freeArrayBuffer", free_array_buffer),
      EXPORT("becomeBatchThread", become_batch_thread),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
