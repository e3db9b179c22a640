#pragma once

#include <memory>
#include <mutex>
#include <optional>

#include "sim/sweep/pass.hpp"
#include "sim/sweep/sweep.hpp"

namespace mpager::sim {

// Found by the first replay that needs them, while other threads go on with other replays.
class SharedNextUses {
 public:
  std::span<const uint64_t> of(const trace::Trace& trace);

 private:
  std::mutex mutex_;
  std::vector<uint64_t> found_;
};

// Replays one cell. A policy that fails costs only that.
class CellPass : public Pass {
 public:
  CellPass(const TraceView& trace, const PolicySpec& policy, const ReplayOptions& options,
           SharedNextUses& next_uses, Cell& cell, SweepProgress& progress);

  const std::optional<PolicyFailure>& failure() const { return failure_; }

  const void* kind() const override { return &policy_; }
  bool has_failed() const override { return failure_.has_value(); }
  void start() override;
  void serve(std::span<const uint32_t> pages, const trace::Columns& columns) override;
  void finish() override;
  void run(const trace::Trace& trace) override;

 private:
  template <typename Action>
  void attempt(Action action);

  const TraceView trace_;
  const PolicySpec& policy_;
  ReplayOptions options_;
  SharedNextUses& next_uses_;
  Cell& cell_;
  SweepProgress& progress_;
  std::optional<PolicyFailure> failure_;
  std::unique_ptr<Replay> replay_;
};

}  // namespace mpager::sim
