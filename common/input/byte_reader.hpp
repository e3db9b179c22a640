#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/error.hpp"

namespace mpager::trace {

// On some processors the kernel copies four times as fast to an address that is aligned as the
// offset in the file is.
inline constexpr size_t kReadAlignment = 64;

// Compressed data ended in the middle of a stream.
class TruncatedInput : public InputError {
 public:
  using InputError::InputError;
};

class ByteSource {
 public:
  virtual ~ByteSource() = default;
  // Returns 0 only at the end.
  virtual size_t read(char* target, size_t room) = 0;
};

// Buffers a source. Failures are InputErrors that leave it to the caller to name the file.
class ByteReader {
 public:
  explicit ByteReader(std::unique_ptr<ByteSource> source) : source_(std::move(source)) {}
  explicit ByteReader(std::string_view bytes)
      : buffer_(bytes.begin(), bytes.end()), end_(bytes.size()), exhausted_(true) {}

  // The unconsumed bytes: `at_least` of them or more, unless the input ends first. They hold until
  // the next peek.
  std::string_view peek(size_t at_least = 1);
  void consume(size_t bytes) { start_ += bytes; }

 private:
  void move_to_front(size_t at_least);

  std::unique_ptr<ByteSource> source_;
  std::vector<char> buffer_;
  size_t start_ = 0;
  size_t end_ = 0;
  bool exhausted_ = false;
};

// Opens a file, or standard input for "-". It is expanded if it starts like gzip, xz or zstd, to
// `max_bytes` at most. `bytes_read` counts them as they are in the file.
ByteReader open_input(const std::string& path, uint64_t max_bytes = UINT64_MAX,
                      std::atomic<uint64_t>* bytes_read = nullptr);

}  // namespace mpager::trace
