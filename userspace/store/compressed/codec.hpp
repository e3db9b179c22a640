#pragma once

#include <array>
#include <cstddef>
#include <memory>

#include "common/base/size.hpp"

struct ZSTD_CCtx_s;
struct ZSTD_DCtx_s;

namespace mpager {

// zstd packs a heap about twice as tightly as LZ4, and takes three times as long.
enum class Codec : uint8_t { kLz4, kZstd };

// A page as the compressed store keeps it. If `bytes` is a whole page, it is kept as it is.
struct CompressedPage {
  Codec codec = Codec::kLz4;
  size_t bytes = 0;
  std::array<std::byte, kPageBytes> buffer;
};

// For one thread at a time. `unpack` allocates nothing, so it works in a signal handler.
class Packer {
 public:
  explicit Packer(bool packs);  // or else it only unpacks

  void pack(const std::byte* page, Codec codec, CompressedPage& packed);
  // Returns false if the contents are damaged.
  bool unpack(const CompressedPage& packed, std::byte* page);

 private:
  std::unique_ptr<ZSTD_CCtx_s, size_t (*)(ZSTD_CCtx_s*)> packing_;
  std::unique_ptr<ZSTD_DCtx_s, size_t (*)(ZSTD_DCtx_s*)> unpacking_;
};

}  // namespace mpager
