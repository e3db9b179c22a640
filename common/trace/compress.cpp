#include "common/trace/compress.hpp"

#define ZLIB_CONST
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>

#include <memory>

#include "common/base/error.hpp"

namespace mpager::trace {
namespace {

void require(bool succeeded) {
  if (!succeeded) {
    throw Error("cannot compress the trace: out of memory");
  }
}

std::string gzip(std::string_view bytes) {
  constexpr int kGzipWrapper = 16;
  z_stream stream{};
  require(deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, MAX_WBITS + kGzipWrapper,
                       MAX_MEM_LEVEL, Z_DEFAULT_STRATEGY) == Z_OK);
  const std::unique_ptr<z_stream, decltype(&deflateEnd)> closer(&stream, deflateEnd);
  std::string packed(deflateBound(&stream, bytes.size()), '\0');
  stream.next_in = reinterpret_cast<const Bytef*>(bytes.data());
  stream.avail_in = bytes.size();
  stream.next_out = reinterpret_cast<Bytef*>(packed.data());
  stream.avail_out = packed.size();
  require(deflate(&stream, Z_FINISH) == Z_STREAM_END);
  return packed.substr(0, stream.total_out);
}

std::string xz(std::string_view bytes) {
  constexpr uint32_t kPreset = 2;
  std::string packed(lzma_stream_buffer_bound(bytes.size()), '\0');
  size_t size = 0;
  require(lzma_easy_buffer_encode(kPreset, LZMA_CHECK_CRC64, nullptr,
                                  reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size(),
                                  reinterpret_cast<uint8_t*>(packed.data()), &size,
                                  packed.size()) == LZMA_OK);
  return packed.substr(0, size);
}

std::string zstd(std::string_view bytes) {
  const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                     ZSTD_freeCCtx);
  require(context != nullptr);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_checksumFlag, 1);
  std::string packed(ZSTD_compressBound(bytes.size()), '\0');
  const size_t size =
      ZSTD_compress2(context.get(), packed.data(), packed.size(), bytes.data(), bytes.size());
  require(ZSTD_isError(size) == 0);
  return packed.substr(0, size);
}

}  // namespace

std::string compressed_for(std::string_view path, std::string_view bytes) {
  return path.ends_with(".gz")    ? gzip(bytes)
         : path.ends_with(".xz")  ? xz(bytes)
         : path.ends_with(".zst") ? zstd(bytes)
                                  : std::string(bytes);
}

}  // namespace mpager::trace
