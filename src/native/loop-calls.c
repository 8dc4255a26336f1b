// Gives JavaScript the hot loops of loops.h, and checks the bounds that they take on trust.
#include "calls.h"

#include "loops.h"
#include "values.h"

static napi_value find_cut_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(7);
  struct iovec data = to_bytes(env, args[0]), gear = to_bytes(env, args[1]);
  size_t start = (uint32_t)to_int(env, args[2]);
  size_t ends[2] = {(uint32_t)to_int(env, args[3]), (uint32_t)to_int(env, args[4])};
  uint32_t masks[2] = {to_int(env, args[5]), to_int(env, args[6])};
  if (ends[0] > ends[1] || ends[1] > data.iov_len || gear.iov_len != GEAR_BYTES) return from_number(env, -EINVAL);
  return from_number(env, find_cut(data.iov_base, gear.iov_base, start, ends, masks));
}

static napi_value sample_features_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  struct iovec data = to_bytes(env, args[0]), gear = to_bytes(env, args[1]), output = to_bytes(env, args[2]);
  if (gear.iov_len != GEAR_BYTES || output.iov_len != FEATURE_COUNT * sizeof(uint32_t)) return from_number(env, -EINVAL);
  return from_number(env, sample_features(data.iov_base, data.iov_len, gear.iov_base, output.iov_base));
}

static napi_value hash_spans_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(3);
  struct iovec data = to_bytes(env, args[0]), list = to_bytes(env, args[1]), output = to_bytes(env, args[2]);
  const span_t *spans = list.iov_base;
  size_t count = list.iov_len / sizeof(span_t);
  if (output.iov_len != count * SHA256_BYTES) return from_number(env, -EINVAL);
  for (size_t index = 0; index < count; index++) {
    if ((uint64_t)spans[index].start + spans[index].length > data.iov_len) return from_number(env, -EINVAL);
  }
  return from_number(env, hash_spans(data.iov_base, spans, count, output.iov_base) ? 0 : -ENOTSUP);
}

// Returns how many of the bytes `residue` stands for.
static napi_value fold_into_parity_call(napi_env env, napi_callback_info info) {
  READ_ARGUMENTS(5);
  struct iovec bytes = to_bytes(env, args[0]), parity = to_bytes(env, args[1]), residue = to_bytes(env, args[4]);
  size_t offset = (uint32_t)to_int(env, args[2]), shard_bytes = parity.iov_len / 2;
  if (offset + bytes.iov_len > shard_bytes || residue.iov_len != CRC_BLOCK_BYTES) return from_number(env, -EINVAL);
  uint8_t *sum = (uint8_t *)parity.iov_base + offset, *weighted = sum + shard_bytes;
  size_t done = fold_with_crc(bytes.iov_base, bytes.iov_len, sum, weighted, to_int(env, args[3]), residue.iov_base);
  fold_into_parity((uint8_t *)bytes.iov_base + done, bytes.iov_len - done, sum + done, weighted + done);
  return from_number(env, done);
}

void export_loop_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {
      EXPORT("sampleFeatures", sample_features_call),
      EXPORT("findCut", find_cut_call),
      EXPORT("hashSpans", hash_spans_call),
      EXPORT("foldIntoParity", fold_into_parity_call),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
