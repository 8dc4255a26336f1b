// The repair data of a whole object, as one job. parity.ts has the types.
#include "calls.h"

#include "jobs.h"
#include "loops.h"
#include "values.h"

// Of the zlib that Node exports. A distribution's Node comes without its header.
unsigned long crc32(unsigned long crc, const unsigned char *bytes, unsigned length);

// Returns the CRC-32 of a shard up to the end of these bytes, from `crc`, which is that up to their start.
static uint32_t fold_slice(const uint8_t *bytes, size_t length, uint8_t *sum, uint8_t *weighted, uint32_t crc) {
  uint8_t residue[CRC_BLOCK_BYTES];
  const size_t done = fold_with_crc(bytes, length, sum, weighted, crc, residue);
  fold_into_parity(bytes + done, length - done, sum + done, weighted + done);
  if (done > 0) crc = crc32(0xffffffff, residue, sizeof residue);
  return crc32(crc, bytes + done, length - done);
}

// The buffers are the parity and the checks, both all zeros, and then the object's parts.
static int64_t fold_task(job_t *job) {
  if (job->part_count < 2 || job->parts[0].iov_len < 2) return -EINVAL;
  const struct iovec *parts = job->parts + 2, *end = job->parts + job->part_count;
  const size_t shard_bytes = job->parts[0].iov_len / 2;
  uint8_t *sum = job->parts[0].iov_base, *weighted = sum + shard_bytes;
  uint32_t *checks = job->parts[1].iov_base;
  size_t size = 0;
  for (const struct iovec *part = parts; part < end; part++) size += part->iov_len;
  const size_t shard_count = (size + shard_bytes - 1) / shard_bytes;
  if (job->parts[1].iov_len != (shard_count + 2) * sizeof *checks) return -EINVAL;

  size_t position = 0;
  for (const struct iovec *part = parts; part < end; part++) {
    for (size_t done = 0, length; done < part->iov_len; done += length, position += length) {
      const size_t shard = position / shard_bytes, offset = position % shard_bytes;
      length = part->iov_len - done < shard_bytes - offset ? part->iov_len - done : shard_bytes - offset;
      checks[shard] = fold_slice((uint8_t *)part->iov_base + done, length, sum + offset, weighted + offset, checks[shard]);
    }
  }
  // The last shard counts as filled up with zeros.
  static const uint8_t ZEROS[1024];
  for (size_t offset = size % shard_bytes; offset > 0 && offset < shard_bytes; offset += sizeof ZEROS)
    fold_into_parity(ZEROS, shard_bytes - offset < sizeof ZEROS ? shard_bytes - offset : sizeof ZEROS, sum + offset, weighted + offset);
  checks[shard_count] = crc32(0, sum, shard_bytes);
  checks[shard_count + 1] = crc32(0, weighted, shard_bytes);
  return 0;
}

static napi_value fold_shards(napi_env env, napi_callback_info info) { return start_job(env, info, fold_task); }

void export_parity_job(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {EXPORT("foldShards", fold_shards)};
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
