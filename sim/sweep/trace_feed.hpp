#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "common/trace/trace_reader.hpp"
#include "sim/sweep/pass.hpp"
#include "sim/sweep/progress.hpp"
#include "sim/sweep/spool.hpp"

namespace mpager::sim {

// Decodes a trace, and shows it to passes that run in parallel on the current TBB arena.
class TraceFeed {
 public:
  enum class Mode {
    kStream,  // the passes advance together while it is decoded
    kSpool,   // it is decoded to a temporary file first; without room for that, again and again
    kHold     // it is decoded into memory first, as a recording must be
  };

  // Replays that advance together are all in memory at once; spooled ones, one for each thread.
  static size_t most_streamed_passes();

  // With `states`, ids must be below that, and are the pages as they stand.
  TraceFeed(trace::TraceReader& reader, Mode mode, std::optional<uint32_t> states,
            SweepProgress& progress);

  // Stops reading once all have failed.
  void run(std::span<const std::unique_ptr<Pass>> passes);

  // Only its page numbers, unless the mode is kHold.
  const trace::Trace& trace() const { return trace_; }
  // In kStream mode, this holds only after the run.
  uint64_t requests() const { return requests_; }
  // The distinct pages, or the sum of their largest sizes if the trace has sizes. Not for kStream.
  uint64_t footprint() const { return footprint_; }

 private:
  using Consumer = std::function<void(trace::Batch&)>;

  void take_in(std::vector<uint32_t>& requests, const trace::Columns& columns,
               const std::vector<uint64_t>& new_ids);
  void recognise(trace::Batch& batch, size_t& pages) const;
  void turn_into_states(std::vector<uint32_t>& requests) const;
  void spool(trace::Batch& batch);
  void decode_for(
      const std::vector<Consumer>& consumers,
      const std::function<bool()>& is_in_vain = [] { return false; });
  void run_alone(Pass& pass) const;
  void reread(std::span<const std::unique_ptr<Pass>> passes);
  void stream(std::span<const std::unique_ptr<Pass>> passes);

  trace::TraceReader& reader_;
  const Mode mode_;
  const std::optional<uint32_t> states_;
  SweepProgress& progress_;
  trace::Trace trace_;
  std::optional<Spool> spool_;
  std::optional<size_t> reread_pages_;  // so far, once the trace is being read again
  std::vector<uint32_t> state_of_page_;
  uint64_t requests_ = 0;
  std::vector<uint64_t> largest_sizes_;
  uint64_t footprint_ = 0;
};

}  // namespace mpager::sim
