// What Node cannot do, and the hot loops. The TypeScript files beside this one have the types.
#include "calls.h"

NAPI_MODULE_INIT() {
  export_aes_calls(env, exports);
  export_checksum_job(env, exports);
  export_core_calls(env, exports);
  export_cut_job(env, exports);
  export_exit_calls(env, exports);
  export_file_calls(env, exports);
  export_file_jobs(env, exports);
  export_fuse_calls(env, exports);
  export_loop_calls(env, exports);
  export_machine_calls(env, exports);
  export_parity_job(env, exports);
  export_system_calls(env, exports);
  export_tuning_calls(env, exports);
  return exports;
}
