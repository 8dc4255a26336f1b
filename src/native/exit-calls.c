// Gives JavaScript the functions of exits.h.
#include "calls.h"

#include "exits.h"
#include "values.h"

static napi_value open_process_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_number(env, open_process(to_int(env, args[0])));
}

static napi_value status_of_process_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  return from_number(env, status_of_process(to_int(env, args[0])));
}

static napi_value kernel_keeps_statuses_call(napi_env env, napi_callback_info info) {
  (void)info;
  return from_number(env, kernel_keeps_statuses());
}

static napi_value listen_for_exits_call(napi_env env, napi_callback_info info) {
  (void)info;
  return from_number(env, listen_for_exits());
}

static napi_value stop_listening_for_exits_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(1);
  stop_listening_for_exits(to_int(env, args[0]));
  return from_number(env, 0);
}

static napi_value read_exit_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(2);
  struct iovec report = to_bytes(env, args[1]);
  if (report.iov_len != 3 * sizeof(int32_t)) return from_number(env, -EINVAL);
  return from_number(env, read_exit(to_int(env, args[0]), report.iov_base));
}

void export_exit_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("openProcess", open_process_call),
      EXPORT("statusOfProcess", status_of_process_call),
      EXPORT("kernelKeepsStatuses", kernel_keeps_statuses_call),
      EXPORT("listenForExits", listen_for_exits_call),
      EXPORT("stopListeningForExits", stop_listening_for_exits_call),
      EXPORT("readExit", read_exit_call),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
