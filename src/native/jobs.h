// Work on a list of buffers, in one trip to another thread or at once. jobs.ts has the types.
#include <limits.h>
#include <node_api.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>
#include <uv.h>

#define MAX_JOB_NUMBERS 3

// Where a job runs: at once, on one of Node's threads, or on one of the addon's own.
typedef enum { CALLER, NODE_THREAD, WRITING_THREAD, CPU_THREAD, NICE_CPU_THREAD } runner_t;

typedef struct job job_t;

// It may run on another thread, so it must leave Node alone. It returns a negative errno on failure.
typedef int64_t task_t(job_t *job);

struct job {
  task_t *task;
  // With room for one more character, so that a path that is too long stays too long for the kernel.
  char path[PATH_MAX + 4];
  int64_t numbers[MAX_JOB_NUMBERS];
  int64_t result;
  runner_t runner;
  napi_env env;
  napi_deferred promise;
  // For Node's threads.
  napi_async_work work;
  // For the addon's.
  job_t *next;
  uv_async_t end;
  napi_async_cleanup_hook_handle guard;
  // Keeps the memory of `parts` alive.
  napi_ref buffers;
  uint32_t part_count;
  struct iovec parts[];
};

// The arguments are a runner, a path, a list of buffers, and the job's numbers. It returns the task's result, or a
// promise of it.
napi_value start_job(napi_env env, napi_callback_info info, task_t *task);

// Has one of the addon's threads run the task, and then signal `end`. Returns false if there can be no such thread.
bool queue_job(job_t *job);
