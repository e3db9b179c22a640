#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"
#include "common/trace/trace_reader.hpp"

namespace mpager::sim {

// Keeps a decoded trace for several passes. All but its start goes to an unlinked file in $TMPDIR,
// or else in /var/tmp. It leaves out the batches' page numbers.
class Spool {
 public:
  class NoRoom : public Error {
   public:
    using Error::Error;
  };

  // Every batch but the last must be full. `input_bytes` is how much of its file has been read.
  // Throws NoRoom rather than fill the disk, or grow out of all proportion to that.
  void append(trace::Batch& batch, uint64_t input_bytes);
  // Stops when `visit` returns false. Several threads may call this at once.
  void for_each(const std::function<bool(std::span<const uint32_t> pages, const trace::Columns&)>&
                    visit) const;

 private:
  void require_room(uint64_t input_bytes) const;

  std::vector<trace::Batch> first_batches_;
  UniqueFd file_;
  uint64_t requests_in_file_ = 0;
  uint64_t bytes_in_file_ = 0;
};

}  // namespace mpager::sim
