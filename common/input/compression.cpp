#include "common/input/compression.hpp"

#define ZLIB_CONST
#include <fmt/format.h>
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>

#include <span>

#include "common/base/size.hpp"

namespace mpager::trace {
namespace {

using namespace std::string_view_literals;

// The 16 asks for gzip's wrapper in place of zlib's.
constexpr int kGzipWindowBits = MAX_WBITS + 16;

void require_memory(bool is_there) {
  if (!is_there) {
    throw std::bad_alloc();
  }
}

class Decompressor : public ByteSource {
 public:
  Decompressor(ByteReader input, const char* format, uint64_t max_bytes)
      : input_(std::move(input)), format_(format), max_bytes_(max_bytes) {}
  Decompressor(const Decompressor&) = delete;
  Decompressor& operator=(const Decompressor&) = delete;

  size_t read(char* target, size_t room) final {
    while (true) {
      const std::string_view packed = input_.peek();
      if (packed.empty() && at_stream_end_) {
        return 0;
      }
      const Progress progress = expand(packed, {target, room});
      input_.consume(packed.size() - progress.unread);
      offset_ += packed.size() - progress.unread;
      expanded_ += progress.written;
      if (expanded_ > max_bytes_) {
        throw InputError(
            fmt::format("its {} data expands to more than {}; --max-size raises this limit",
                        format_, format_size(max_bytes_)));
      }
      at_stream_end_ = progress.at_stream_end;
      if (progress.written != 0) {
        return progress.written;
      }
      if (packed.empty() && !at_stream_end_) {
        throw TruncatedInput(
            fmt::format("its {} data is cut short at offset {}", format_, offset_));
      }
    }
  }

 protected:
  struct Progress {
    size_t unread;
    size_t written;
    bool at_stream_end;
  };

  // `packed` is empty only at the end of the input.
  virtual Progress expand(std::string_view packed, std::span<char> target) = 0;

  [[noreturn]] void reject(const char* detail) const {
    throw InputError(
        fmt::format("its {} data is damaged after offset {} ({})", format_, offset_, detail));
  }

 private:
  ByteReader input_;
  const char* format_;
  const uint64_t max_bytes_;
  uint64_t offset_ = 0;
  uint64_t expanded_ = 0;
  bool at_stream_end_ = false;
};

class Gzip : public Decompressor {
 public:
  Gzip(ByteReader input, uint64_t max_bytes) : Decompressor(std::move(input), "gzip", max_bytes) {
    require_memory(inflateInit2(&stream_, kGzipWindowBits) == Z_OK);
  }
  ~Gzip() override { inflateEnd(&stream_); }

 private:
  Progress expand(std::string_view packed, std::span<char> target) override {
    stream_.next_in = reinterpret_cast<const Bytef*>(packed.data());
    stream_.avail_in = packed.size();
    stream_.next_out = reinterpret_cast<Bytef*>(target.data());
    stream_.avail_out = target.size();
    const int result = inflate(&stream_, Z_NO_FLUSH);
    if (result == Z_STREAM_END) {
      inflateReset(&stream_);
    } else if (result != Z_OK && result != Z_BUF_ERROR) {
      reject(stream_.msg != nullptr ? stream_.msg : zError(result));
    }
    return {stream_.avail_in, target.size() - stream_.avail_out, result == Z_STREAM_END};
  }

  z_stream stream_{};
};

class Xz : public Decompressor {
 public:
  Xz(ByteReader input, uint64_t max_bytes) : Decompressor(std::move(input), "xz", max_bytes) {
    constexpr uint64_t kMostMemory = 2 * kGiB;
    require_memory(lzma_stream_decoder(&stream_, kMostMemory, LZMA_CONCATENATED) == LZMA_OK);
  }
  ~Xz() override { lzma_end(&stream_); }

 private:
  Progress expand(std::string_view packed, std::span<char> target) override {
    stream_.next_in = reinterpret_cast<const uint8_t*>(packed.data());
    stream_.avail_in = packed.size();
    stream_.next_out = reinterpret_cast<uint8_t*>(target.data());
    stream_.avail_out = target.size();
    const lzma_ret result = lzma_code(&stream_, packed.empty() ? LZMA_FINISH : LZMA_RUN);
    if (result != LZMA_OK && result != LZMA_STREAM_END && result != LZMA_BUF_ERROR) {
      reject(result == LZMA_MEM_ERROR || result == LZMA_MEMLIMIT_ERROR ? "it needs too much memory"
                                                                       : "it does not decode");
    }
    return {stream_.avail_in, target.size() - stream_.avail_out, result == LZMA_STREAM_END};
  }

  lzma_stream stream_ = LZMA_STREAM_INIT;
};

class Zstd : public Decompressor {
 public:
  Zstd(ByteReader input, uint64_t max_bytes) : Decompressor(std::move(input), "zstd", max_bytes) {
    require_memory(context_ != nullptr);
    // Accept what `zstd --long` writes.
    ZSTD_DCtx_setParameter(context_, ZSTD_d_windowLogMax,
                           ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
  }
  ~Zstd() override { ZSTD_freeDCtx(context_); }

 private:
  Progress expand(std::string_view packed, std::span<char> target) override {
    ZSTD_inBuffer from{packed.data(), packed.size(), 0};
    ZSTD_outBuffer to{target.data(), target.size(), 0};
    const size_t result = ZSTD_decompressStream(context_, &to, &from);
    if (ZSTD_isError(result) != 0) {
      reject(ZSTD_getErrorName(result));
    }
    return {from.size - from.pos, to.pos, result == 0};
  }

  ZSTD_DCtx* context_ = ZSTD_createDCtx();
};

std::string gzip(std::string_view bytes) {
  z_stream stream{};
  require_memory(deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, kGzipWindowBits,
                              MAX_MEM_LEVEL, Z_DEFAULT_STRATEGY) == Z_OK);
  const std::unique_ptr<z_stream, decltype(&deflateEnd)> closer(&stream, deflateEnd);
  std::string packed(deflateBound(&stream, bytes.size()), '\0');
  stream.next_in = reinterpret_cast<const Bytef*>(bytes.data());
  stream.avail_in = bytes.size();
  stream.next_out = reinterpret_cast<Bytef*>(packed.data());
  stream.avail_out = packed.size();
  require_memory(deflate(&stream, Z_FINISH) == Z_STREAM_END);
  return packed.substr(0, stream.total_out);
}

std::string xz(std::string_view bytes) {
  constexpr uint32_t kPreset = 2;
  std::string packed(lzma_stream_buffer_bound(bytes.size()), '\0');
  size_t size = 0;
  require_memory(lzma_easy_buffer_encode(kPreset, LZMA_CHECK_CRC64, nullptr,
                                         reinterpret_cast<const uint8_t*>(bytes.data()),
                                         bytes.size(), reinterpret_cast<uint8_t*>(packed.data()),
                                         &size, packed.size()) == LZMA_OK);
  return packed.substr(0, size);
}

std::string zstd(std::string_view bytes) {
  const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                     ZSTD_freeCCtx);
  require_memory(context != nullptr);
  ZSTD_CCtx_setParameter(context.get(), ZSTD_c_checksumFlag, 1);
  std::string packed(ZSTD_compressBound(bytes.size()), '\0');
  const size_t size =
      ZSTD_compress2(context.get(), packed.data(), packed.size(), bytes.data(), bytes.size());
  require_memory(ZSTD_isError(size) == 0);
  return packed.substr(0, size);
}

}  // namespace

std::string compressed_for(std::string_view path, std::string_view bytes) {
  return path.ends_with(".gz")    ? gzip(bytes)
         : path.ends_with(".xz")  ? xz(bytes)
         : path.ends_with(".zst") ? zstd(bytes)
                                  : std::string(bytes);
}

ByteReader decompressed(ByteReader input, uint64_t max_bytes) {
  const std::string_view start = input.peek(6);
  if (start.starts_with("\x1f\x8b\x08")) {
    return ByteReader(std::make_unique<Gzip>(std::move(input), max_bytes));
  }
  if (start.starts_with("\xfd\x37zXZ\0"sv)) {
    return ByteReader(std::make_unique<Xz>(std::move(input), max_bytes));
  }
  // pzstd starts with a skippable frame.
  if (start.starts_with("\x28\xb5\x2f\xfd") || start.starts_with("\x50\x2a\x4d\x18")) {
    return ByteReader(std::make_unique<Zstd>(std::move(input), max_bytes));
  }
  return input;
}

}  // namespace mpager::trace
