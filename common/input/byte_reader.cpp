#include "common/input/byte_reader.hpp"

#include <fcntl.h>

#include <algorithm>
#include <cstring>

#include "common/base/size.hpp"
#include "common/input/compression.hpp"
#include "common/system/unique_fd.hpp"

namespace mpager::trace {
namespace {

constexpr size_t kReadBytes = 128 * kKiB;

class FileSource : public ByteSource {
 public:
  FileSource(const std::string& path, std::atomic<uint64_t>* bytes_read)
      : file_(path == "-" ? ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                          : ::open(path.c_str(), O_RDONLY | O_CLOEXEC)),
        bytes_read_(bytes_read) {
    if (!file_) {
      throw InputError(describe_errno());
    }
  }

  size_t read(char* target, size_t room) override {
    const ssize_t count = TEMP_FAILURE_RETRY(::read(file_.get(), target, room));
    if (count < 0) {
      throw InputError(describe_errno());
    }
    if (bytes_read_ != nullptr) {
      *bytes_read_ += count;
    }
    return count;
  }

 private:
  UniqueFd file_;
  std::atomic<uint64_t>* bytes_read_;
};

}  // namespace

std::string_view ByteReader::peek(size_t at_least) {
  while (end_ - start_ < at_least && !exhausted_) {
    if (start_ > end_ - start_ + kReadAlignment || buffer_.size() - end_ < kReadBytes) {
      move_to_front(at_least);
    }
    const size_t count = source_->read(buffer_.data() + end_, kReadBytes);
    exhausted_ = count == 0;
    end_ += count;
  }
  return {buffer_.data() + start_, end_ - start_};
}

// Leaves room to read up to `at_least` bytes and beyond, from an aligned address on.
void ByteReader::move_to_front(size_t at_least) {
  buffer_.resize(std::max(buffer_.size(), at_least + kReadAlignment + kReadBytes));
  const size_t kept = end_ - start_;
  const size_t start = -(reinterpret_cast<uintptr_t>(buffer_.data()) + kept) % kReadAlignment;
  std::memmove(buffer_.data() + start, buffer_.data() + start_, kept);
  start_ = start;
  end_ = start + kept;
}

ByteReader open_input(const std::string& path, uint64_t max_bytes,
                      std::atomic<uint64_t>* bytes_read) {
  return decompressed(ByteReader(std::make_unique<FileSource>(path, bytes_read)), max_bytes);
}

}  // namespace mpager::trace
