// Gives JavaScript the hot loops of loops.h, and checks the bounds that they take on trust.
#include "calls.h"

#include "jobs.h"
#include "loops.h"
#include "values.h"

static napi_value sample_features_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  struct iovec data = to_bytes(env, args[0]), gear = to_bytes(env, args[1]), output = to_bytes(env, args[2]);
  if (gear.iov_len != GEAR_BYTES || output.iov_len != FEATURE_COUNT * sizeof(uint32_t)) return from_number(env, -EINVAL);
  return from_number(env, sample_features(data.iov_base, data.iov_len, gear.iov_base, output.iov_base));
}

static bool are_within(struct iovec list, struct iovec data) {
  const span_t *spans = list.iov_base;
  for (size_t index = 0; index < list.iov_len / sizeof *spans; index++) {
    if ((uint64_t)spans[index].start + spans[index].length > data.iov_len) return false;
  }
  return true;
}

static napi_value hash_spans_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  struct iovec data = to_bytes(env, args[0]), list = to_bytes(env, args[1]), output = to_bytes(env, args[2]);
  size_t count = list.iov_len / sizeof(span_t);
  if (output.iov_len != count * SHA256_BYTES || !are_within(list, data)) return from_number(env, -EINVAL);
  return from_number(env, hash_spans(data.iov_base, list.iov_base, count, output.iov_base) ? 0 : -ENOTSUP);
}

// The buffers are the data, its spans, the gear, and room for a hook of each span.
static int64_t hooks_task(job_t *job) {
  if (job->part_count != 4) return -EINVAL;
  struct iovec data = job->parts[0], list = job->parts[1], gear = job->parts[2], output = job->parts[3];
  size_t count = list.iov_len / sizeof(span_t);
  if (output.iov_len != count * sizeof(hook_t) || gear.iov_len != GEAR_BYTES || !are_within(list, data)) return -EINVAL;
  return find_hooks(data.iov_base, list.iov_base, count, gear.iov_base, output.iov_base);
}

static napi_value find_hooks_call(napi_env env, napi_callback_info info) { return start_job(env, info, hooks_task); }

void export_loop_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("sampleFeatures", sample_features_call),
      EXPORT("findHooks", find_hooks_call),
      EXPORT("hashSpans", hash_spans_call),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
