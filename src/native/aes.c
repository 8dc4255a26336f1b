// AES-256-GCM from the OpenSSL in Node, into the caller's memory. Node's own cipher makes an object and a new buffer
// for each message, which costs ten times as much as encrypting 16 KiB. aes.ts has the types.
#include "calls.h"

#include <limits.h>
#include <openssl/evp.h>
#include <string.h>

#include "values.h"

#define KEY_BYTES 32
#define NONCE_BYTES 12
#define TAG_BYTES 16

// One for each thread. It keeps the last key, as long as the process that has the master key does.
static EVP_CIPHER_CTX *context_of(napi_env env) {
  void *context = NULL;
  napi_get_instance_data(env, &context);
  return context;
}

static void free_context(napi_env env, void *context, void *hint) {
  (void)env, (void)hint;
  EVP_CIPHER_CTX_free(context);
}

static EVP_CIPHER_CTX *new_context(napi_env env) {
  EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
  if (context && EVP_CipherInit_ex(context, EVP_aes_256_gcm(), NULL, NULL, NULL, 1) == 1 &&
      napi_set_instance_data(env, context, free_context, NULL) == napi_ok)
    return context;
  EVP_CIPHER_CTX_free(context);
  return NULL;
}

// Key, nonce, associated data, input, output and tag. Returns -EBADMSG if the tag is wrong, and the output is then zeros.
static napi_value run_cipher(napi_env env, napi_callback_info info, int encrypts) {
  READ_ARGUMENTS(6);
  const struct iovec key = to_bytes(env, args[0]), nonce = to_bytes(env, args[1]), associated = to_bytes(env, args[2]);
  const struct iovec input = to_bytes(env, args[3]), output = to_bytes(env, args[4]), tag = to_bytes(env, args[5]);
  if (key.iov_len != KEY_BYTES || nonce.iov_len != NONCE_BYTES || tag.iov_len != TAG_BYTES ||
      input.iov_len != output.iov_len || input.iov_len > INT_MAX || associated.iov_len > INT_MAX)
    return from_number(env, -EINVAL);
  EVP_CIPHER_CTX *context = context_of(env) ?: new_context(env);
  if (context == NULL) return from_number(env, -ENOMEM);

  int length;
  unsigned char nothing[1];
  const int has_run =
      EVP_CipherInit_ex(context, NULL, NULL, key.iov_base, nonce.iov_base, encrypts) == 1 &&
      (associated.iov_len == 0 || EVP_CipherUpdate(context, NULL, &length, associated.iov_base, associated.iov_len) == 1) &&
      (input.iov_len == 0 || EVP_CipherUpdate(context, output.iov_base, &length, input.iov_base, input.iov_len) == 1) &&
      (encrypts || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_SET_TAG, TAG_BYTES, tag.iov_base) == 1);
  if (has_run && EVP_CipherFinal_ex(context, nothing, &length) == 1 &&
      (!encrypts || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, TAG_BYTES, tag.iov_base) == 1))
    return from_number(env, 0);
  if (output.iov_len > 0) memset(output.iov_base, 0, output.iov_len);
  return from_number(env, has_run && !encrypts ? -EBADMSG : -EINVAL);
}

static napi_value encrypt_call(napi_env env, napi_callback_info info) { return run_cipher(env, info, 1); }

static napi_value decrypt_call(napi_env env, napi_callback_info info) { return run_cipher(env, info, 0); }

void export_aes_calls(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {EXPORT("encrypt", encrypt_call), EXPORT("decrypt", decrypt_call)};
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
