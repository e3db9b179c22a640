#pragma once

#include <sys/types.h>

#include <cstdint>
#include <span>

#include "common/system/unique_fd.hpp"

namespace mpager {

// What the kernel's page table says of one address.
struct PageEntry {
  bool is_present() const { return has_bit(63); }
  bool is_swapped() const { return has_bit(62); }
  bool is_of_file() const { return has_bit(61); }
  bool is_guard() const { return has_bit(58); }
  bool is_write_protected() const { return has_bit(57); }
  bool is_exclusive() const { return has_bit(56); }
  // The marker that an evicted page leaves. A protected page in the kernel's swap looks the same.
  bool is_marker() const { return is_swapped() && is_write_protected(); }
  bool has_anonymous_page() const {
    return (is_present() || is_swapped()) && !is_of_file() && !is_guard();
  }

  uint64_t bits = 0;

 private:
  bool has_bit(int bit) const { return (bits >> bit & 1) != 0; }
};

// /proc/PID/pagemap. It stays with the address space that the task had when it was opened.
class PageMap {
 public:
  explicit PageMap(pid_t task);

  explicit operator bool() const { return static_cast<bool>(file_); }
  bool read(uint64_t address, std::span<PageEntry> entries) const;

 private:
  UniqueFd file_;
};

}  // namespace mpager
