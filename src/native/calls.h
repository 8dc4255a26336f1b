// Each adds one file's functions to the addon. They return a negative errno on failure.
#include <node_api.h>

void export_aes_calls(napi_env env, napi_value exports);
void export_checksum_job(napi_env env, napi_value exports);
void export_core_calls(napi_env env, napi_value exports);
void export_cut_job(napi_env env, napi_value exports);
void export_exit_calls(napi_env env, napi_value exports);
void export_file_calls(napi_env env, napi_value exports);
void export_file_jobs(napi_env env, napi_value exports);
void export_fuse_calls(napi_env env, napi_value exports);
void export_loop_calls(napi_env env, napi_value exports);
void export_machine_calls(napi_env env, napi_value exports);
void export_parity_job(napi_env env, napi_value exports);
void export_system_calls(napi_env env, napi_value exports);
void export_tuning_calls(napi_env env, napi_value exports);
