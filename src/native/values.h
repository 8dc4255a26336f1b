// Between JavaScript's values and C's.
#include <errno.h>
#include <node_api.h>
#include <sys/uio.h>

#define EXPORT(name, function) {name, NULL, function, NULL, NULL, NULL, napi_enumerable, NULL}

#define READ_ARGUMENTS(count)   \
  napi_value args[count];       \
  size_t argument_count = count; \
  napi_get_cb_info(env, info, &argument_count, args, NULL, NULL)

static inline int32_t to_int(napi_env env, napi_value value) {
  int32_t result = -1;
  napi_get_value_int32(env, value, &result);
  return result;
}

static inline struct iovec to_bytes(napi_env env, napi_value value) {
  struct iovec bytes = {NULL, 0};
  napi_get_buffer_info(env, value, &bytes.iov_base, &bytes.iov_len);
  return bytes;
}

static inline napi_value from_number(napi_env env, int64_t number) {
  napi_value value;
  napi_create_int64(env, number, &value);
  return value;
}

static inline napi_value from_result(napi_env env, int64_t result) { return from_number(env, result < 0 ? -errno : result); }
