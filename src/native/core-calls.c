// Which of two cores this process's threads run on. Only the main thread may call these.
#include "calls.h"

#include <dirent.h>
#include <pthread.h>
#include <sched.h>
#include <stdbool.h>
#include <stdlib.h>
#include <unistd.h>

#include "values.h"

static bool is_split;
static cpu_set_t both, own, other;

// A thread that taskset has meanwhile moved to a third core stays there. A move to one of the two looks like our own.
static void move_thread(pid_t thread, const cpu_set_t *to) {
  cpu_set_t now;
  if (sched_getaffinity(thread, sizeof now, &now) < 0 || CPU_EQUAL(&now, to)) return;
  if (CPU_EQUAL(&now, &both) || CPU_EQUAL(&now, &own) || CPU_EQUAL(&now, &other)) sched_setaffinity(thread, sizeof *to, to);
}

static int move_threads(const cpu_set_t *main_thread_to, const cpu_set_t *others_to) {
  DIR *threads = opendir("/proc/self/task");
  if (threads == NULL) return -errno;
  for (struct dirent *entry; (entry = readdir(threads));) {
    const pid_t thread = atoi(entry->d_name);
    if (thread > 0) move_thread(thread, thread == getpid() ? main_thread_to : others_to);
  }
  closedir(threads);
  return 0;
}

// A program that the daemon starts would inherit a single core for good. This runs because libuv starts it with fork.
static void free_child(void) {
  if (is_split) move_thread(0, &both);
}

// /proc may be that of another namespace, where the ids mean other threads.
static bool is_own_proc(void) {
  char pid[16] = {0};
  return readlink("/proc/self", pid, sizeof pid - 1) > 0 && atoi(pid) == getpid();
}

// Call it again for threads that have started since.
static napi_value split_cores(napi_env env, napi_callback_info info) {
  (void)info;
  static bool frees_children;
  if (!is_split) {
    const int core = sched_getcpu();
    if (!frees_children) frees_children = pthread_atfork(NULL, NULL, free_child) == 0;
    if (!frees_children || !is_own_proc() || sched_getaffinity(0, sizeof both, &both) < 0) return from_number(env, -ENOTSUP);
    if (CPU_COUNT(&both) != 2 || core < 0 || !CPU_ISSET(core, &both)) return from_number(env, -ENOTSUP);
    CPU_ZERO(&own);
    CPU_SET(core, &own);
    CPU_XOR(&other, &both, &own);
    is_split = true;
  }
  return from_number(env, move_threads(&own, &other));
}

static napi_value join_cores(napi_env env, napi_callback_info info) {
  (void)info;
  const int result = is_split ? move_threads(&both, &both) : 0;
  if (result == 0) is_split = false;
  return from_number(env, result);
}

void export_core_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {EXPORT("splitCores", split_cores), EXPORT("joinCores", join_cores)};
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
