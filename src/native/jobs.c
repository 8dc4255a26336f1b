#include "jobs.h"

#include <stdlib.h>

#include "values.h"

static void run_job(napi_env env, void *data) {
  (void)env;
  job_t *job = data;
  job->result = job->task(job);
}

static void resolve(job_t *job) {
  napi_resolve_deferred(job->env, job->promise, from_number(job->env, job->result));
  napi_delete_reference(job->env, job->buffers);
}

static void end_node_job(napi_env env, napi_status status, void *data) {
  job_t *job = data;
  if (status != napi_ok) job->result = -ECANCELED;
  resolve(job);
  napi_delete_async_work(env, job->work);
  free(job);
}

static void start_node_job(napi_env env, job_t *job) {
  napi_value name;
  napi_create_string_latin1(env, "varve:job", NAPI_AUTO_LENGTH, &name);
  napi_create_async_work(env, NULL, name, run_job, end_node_job, job, &job->work);
  if (napi_queue_async_work(env, job->work) != napi_ok) end_node_job(env, napi_cancelled, job);
}

static void free_own_job(uv_handle_t *end) {
  job_t *job = end->data;
  napi_remove_async_cleanup_hook(job->guard);
  free(job);
}

static void end_own_job(uv_async_t *end) {
  job_t *job = end->data;
  napi_handle_scope handles;
  napi_value name;
  napi_async_context context;
  napi_callback_scope callback;
  napi_open_handle_scope(job->env, &handles);
  napi_create_string_latin1(job->env, "varve:job", NAPI_AUTO_LENGTH, &name);
  napi_async_init(job->env, NULL, name, &context);
  // Closing this scope runs what has waited for the promise.
  napi_open_callback_scope(job->env, NULL, context, &callback);
  resolve(job);
  napi_close_callback_scope(job->env, callback);
  napi_async_destroy(job->env, context);
  napi_close_handle_scope(job->env, handles);
  uv_close((uv_handle_t *)end, free_own_job);
}

// Node does not take a thread's memory away until such a hook has been removed.
static void wait_for_job(napi_async_cleanup_hook_handle guard, void *data) { (void)guard, (void)data; }

static void start_own_job(napi_env env, job_t *job) {
  uv_loop_t *loop;
  napi_get_uv_event_loop(env, &loop);
  if (uv_async_init(loop, &job->end, end_own_job) < 0) return start_node_job(env, job);
  job->end.data = job;
  napi_add_async_cleanup_hook(env, wait_for_job, job, &job->guard);
  if (queue_job(job)) return;
  run_job(env, job);
  uv_async_send(&job->end);
}

napi_value start_job(napi_env env, napi_callback_info info, task_t *task) {
  READ_ARGUMENTS(3 + MAX_JOB_NUMBERS);
  uint32_t part_count = 0;
  napi_get_array_length(env, args[2], &part_count);
  job_t *job = calloc(1, sizeof *job + part_count * sizeof *job->parts);
  if (job == NULL) return from_number(env, -ENOMEM);
  job->env = env;
  job->task = task;
  job->runner = to_int(env, args[0]);
  job->part_count = part_count;
  napi_get_value_string_utf8(env, args[1], job->path, sizeof job->path, NULL);
  for (uint32_t index = 0; index < part_count; index++) {
    napi_value part;
    napi_get_element(env, args[2], index, &part);
    job->parts[index] = to_bytes(env, part);
  }
  for (int index = 0; index < MAX_JOB_NUMBERS; index++) napi_get_value_int64(env, args[3 + index], &job->numbers[index]);

  if (job->runner == CALLER) {
    const int64_t result = task(job);
    free(job);
    return from_number(env, result);
  }
  napi_value promise;
  napi_create_reference(env, args[2], 1, &job->buffers);
  napi_create_promise(env, &job->promise, &promise);
  if (job->runner == NODE_THREAD) start_node_job(env, job);
  else start_own_job(env, job);
  return promise;
}
