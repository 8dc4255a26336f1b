#include <node_api.h>

void export_aes_calls(napi_env env, napi_value exports);
