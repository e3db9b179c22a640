#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace mpager {

// The shim as a loader would lay it out: code and constants, and then its data.
class ShimImage {
 public:
  // Throws if the file is not a shim.
  explicit ShimImage(int fd);

  // Each is an offset from the start.
  uint64_t entry() const { return entry_; }
  uint64_t invitation() const { return invitation_; }
  uint64_t code_start() const { return code_start_; }
  uint64_t data_start() const { return data_start_; }
  uint64_t end() const { return end_; }

  // The same wherever it lies.
  std::span<const uint8_t> code() const {
    return std::span(bytes_).subspan(code_start_, code_bytes_);
  }
  std::span<const uint8_t> before_data() const { return std::span(bytes_).first(constants_end_); }
  // For an image that starts at this address. What follows it up to the end is zeros.
  std::vector<uint8_t> data_for(uint64_t address) const;

 private:
  struct Pointer {
    uint64_t offset;
    uint64_t target;
  };

  std::vector<uint8_t> bytes_;
  std::vector<Pointer> pointers_;
  uint64_t entry_ = 0;
  uint64_t invitation_ = 0;
  uint64_t code_start_ = 0;
  uint64_t code_bytes_ = 0;
  uint64_t constants_end_ = 0;
  uint64_t data_start_ = 0;
  uint64_t end_ = 0;
};

}  // namespace mpager
