#include "userspace/store/page_cipher.hpp"

#include <openssl/core_dispatch.h>
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/params.h>
#include <openssl/provider.h>

#include <bit>
#include <string_view>

#include "common/base/random_bytes.hpp"

namespace mpager {
namespace {

using Iv = std::array<unsigned char, 12>;

Iv iv_of(Nonce nonce) { return std::bit_cast<Iv>(std::array{nonce.slot, nonce.write, 0U}); }

std::array<OSSL_PARAM, 2> parameters_for(Tag& tag) {
  return {{OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag.data(), tag.size()),
           OSSL_PARAM_END}};
}

// In a library context of its own, which the program's use of OpenSSL does not reach. It is never
// freed, since threads may still fault while the process exits.
const OSSL_PROVIDER* load_provider() {
  OSSL_LIB_CTX* library = ::OSSL_LIB_CTX_new();
  const OSSL_PROVIDER* provider =
      library != nullptr ? ::OSSL_PROVIDER_load(library, "default") : nullptr;
  if (provider == nullptr) {
    ::OSSL_LIB_CTX_free(library);
    throw SystemError("cannot start OpenSSL, which encrypts the store", ENOMEM);
  }
  return provider;
}

const OSSL_DISPATCH* find_gcm_function(const OSSL_PROVIDER* provider, int id) {
  int is_transient = 0;
  for (const auto* cipher =
           ::OSSL_PROVIDER_query_operation(provider, OSSL_OP_CIPHER, &is_transient);
       cipher != nullptr && cipher->algorithm_names != nullptr; ++cipher) {
    if (!std::string_view(cipher->algorithm_names).starts_with("AES-128-GCM:")) {
      continue;
    }
    for (const OSSL_DISPATCH* entry = cipher->implementation; entry->function_id != 0; ++entry) {
      if (entry->function_id == id) {
        return entry;
      }
    }
  }
  throw SystemError("this OpenSSL has no AES-128-GCM, which encrypts the store", ENOTSUP);
}

}  // namespace

// The functions of provider-cipher(7). EVP would call the same ones, but costs more for each page,
// and consults the process's engines and configuration.
struct PageCipher::Gcm {
  static const Gcm& instance() {
    static const Gcm gcm;
    return gcm;
  }

  const OSSL_DISPATCH* find(int id) const { return find_gcm_function(provider, id); }

  bool transform(void* context, std::span<const std::byte> from, std::byte* to) const {
    auto* output = reinterpret_cast<unsigned char*>(to);
    size_t bytes = 0;
    return update(context, output, &bytes, from.size(),
                  reinterpret_cast<const unsigned char*>(from.data()), from.size()) == 1 &&
           bytes == from.size() && finish(context, output + bytes, &bytes, 0) == 1;
  }

  const OSSL_PROVIDER* provider = load_provider();
  OSSL_FUNC_cipher_newctx_fn* create = OSSL_FUNC_cipher_newctx(find(OSSL_FUNC_CIPHER_NEWCTX));
  OSSL_FUNC_cipher_freectx_fn* destroy = OSSL_FUNC_cipher_freectx(find(OSSL_FUNC_CIPHER_FREECTX));
  OSSL_FUNC_cipher_encrypt_init_fn* begin_sealing =
      OSSL_FUNC_cipher_encrypt_init(find(OSSL_FUNC_CIPHER_ENCRYPT_INIT));
  OSSL_FUNC_cipher_decrypt_init_fn* begin_opening =
      OSSL_FUNC_cipher_decrypt_init(find(OSSL_FUNC_CIPHER_DECRYPT_INIT));
  OSSL_FUNC_cipher_update_fn* update = OSSL_FUNC_cipher_update(find(OSSL_FUNC_CIPHER_UPDATE));
  OSSL_FUNC_cipher_final_fn* finish = OSSL_FUNC_cipher_final(find(OSSL_FUNC_CIPHER_FINAL));
  OSSL_FUNC_cipher_get_ctx_params_fn* get_parameters =
      OSSL_FUNC_cipher_get_ctx_params(find(OSSL_FUNC_CIPHER_GET_CTX_PARAMS));
};

Nonce Seals::take_nonce(uint32_t slot) {
  seals_.grow_to(slot + 1);
  if (seals_[slot].writes == UINT32_MAX) {
    throw Error("one page could not be written to the store in two billion tries");
  }
  return {slot, ++seals_[slot].writes};
}

StoreKey::StoreKey() : bytes_(unguessable<decltype(bytes_)>()) {}

StoreKey::~StoreKey() { ::OPENSSL_cleanse(bytes_.data(), bytes_.size()); }

PageCipher::PageCipher(const StoreKey& key)
    : gcm_(Gcm::instance()),
      context_(gcm_.create(::OSSL_PROVIDER_get0_provider_ctx(gcm_.provider)), gcm_.destroy) {
  if (!context_) {
    throw std::bad_alloc();
  }
  // GCM expands a key in the same way for both directions.
  if (gcm_.begin_sealing(context_.get(), key.bytes_.data(), key.bytes_.size(), nullptr, 0,
                         nullptr) != 1) {
    throw Error("OpenSSL refused the store's key");
  }
}

Tag PageCipher::seal(Nonce nonce, std::span<const std::byte> plain, std::byte* sealed) {
  const Iv iv = iv_of(nonce);
  Tag tag{};
  if (gcm_.begin_sealing(context_.get(), nullptr, 0, iv.data(), iv.size(), nullptr) != 1 ||
      !gcm_.transform(context_.get(), plain, sealed) ||
      gcm_.get_parameters(context_.get(), parameters_for(tag).data()) != 1) {
    throw Error("OpenSSL could not encrypt a page");
  }
  return tag;
}

bool PageCipher::open(Nonce nonce, Tag tag, std::span<const std::byte> sealed, std::byte* plain) {
  const Iv iv = iv_of(nonce);
  return gcm_.begin_opening(context_.get(), nullptr, 0, iv.data(), iv.size(),
                            parameters_for(tag).data()) == 1 &&
         gcm_.transform(context_.get(), sealed, plain);
}

}  // namespace mpager
