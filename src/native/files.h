#include <node_api.h>

void export_file_calls(napi_env env, napi_value exports);
