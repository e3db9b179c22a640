#include "userspace/store/compressed/codec.hpp"

#include <lz4.h>
#include <zstd.h>

#include <cstring>
#include <new>

namespace mpager {
namespace {

constexpr int kZstdLevel = 1;

}  // namespace

Packer::Packer(bool packs)
    : packing_(packs ? ::ZSTD_createCCtx() : nullptr, ::ZSTD_freeCCtx),
      unpacking_(::ZSTD_createDCtx(), ::ZSTD_freeDCtx) {
  if ((packs && !packing_) || !unpacking_) {
    throw std::bad_alloc();
  }
}

void Packer::pack(const std::byte* page, Codec codec, CompressedPage& packed) {
  packed.codec = codec;
  if (codec == Codec::kLz4) {
    packed.bytes = ::LZ4_compress_default(reinterpret_cast<const char*>(page),
                                          reinterpret_cast<char*>(packed.buffer.data()), kPageBytes,
                                          kPageBytes - 1);
  } else {
    const size_t result = ::ZSTD_compressCCtx(packing_.get(), packed.buffer.data(), kPageBytes - 1,
                                              page, kPageBytes, kZstdLevel);
    packed.bytes = ::ZSTD_isError(result) != 0 ? 0 : result;
  }
  if (packed.bytes == 0) {
    std::memcpy(packed.buffer.data(), page, packed.bytes = kPageBytes);
  }
}

bool Packer::unpack(const CompressedPage& packed, std::byte* page) {
  if (packed.bytes == kPageBytes) {
    std::memcpy(page, packed.buffer.data(), kPageBytes);
    return true;
  }
  if (packed.codec == Codec::kZstd) {
    return ::ZSTD_decompressDCtx(unpacking_.get(), page, kPageBytes, packed.buffer.data(),
                                 packed.bytes) == kPageBytes;
  }
  return ::LZ4_decompress_safe(reinterpret_cast<const char*>(packed.buffer.data()),
                               reinterpret_cast<char*>(page), static_cast<int>(packed.bytes),
                               kPageBytes) == kPageBytes;
}

}  // namespace mpager
