#pragma once

#include "common/system/unique_fd.hpp"
#include "userspace/inject/shim_image.hpp"
#include "userspace/inject/tracee.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager {

// Puts the shim into a process, by having one of its stopped threads make system calls. The caller
// restores that thread's registers. Each call throws an Error on failure.
class ShimLoader {
 public:
  ShimLoader(Tracee& thread, const ShimImage& image);

  // Finds the copy that an earlier pager of this version has left there, or else maps one. The
  // thread starts it when it next runs.
  void load(const protocol::Invitation& invitation);
  // Unmaps what `load` has mapped.
  void unload();

  // As they were before it came.
  const std::vector<MemoryArea>& areas() const { return areas_; }
  bool read(uint64_t address, std::span<uint8_t> bytes) const;
  void write(uint64_t address, std::span<const uint8_t> bytes) const;

 private:
  uint64_t find_idle_copy() const;
  uint64_t map_copy();
  uint64_t call(long number, const std::array<uint64_t, 6>& arguments);

  Tracee& thread_;
  const ShimImage& image_;
  UniqueFd memory_;
  std::vector<MemoryArea> areas_;
  uint64_t call_instruction_ = 0;
  uint64_t mapped_ = 0;
};

}  // namespace mpager
