#include <node_api.h>

void export_file_jobs(napi_env env, napi_value exports);
