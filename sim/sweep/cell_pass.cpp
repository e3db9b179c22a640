#include "sim/sweep/cell_pass.hpp"

#include <fmt/format.h>

#include "common/base/error.hpp"

namespace mpager::sim {

std::span<const uint64_t> SharedNextUses::of(const trace::Trace& trace) {
  const std::scoped_lock lock(mutex_);
  if (found_.empty()) {
    found_ = find_next_uses(trace);
  }
  return found_;
}

CellPass::CellPass(const TraceView& trace, const PolicySpec& policy, const ReplayOptions& options,
                   SharedNextUses& next_uses, Cell& cell, SweepProgress& progress)
    : trace_(trace),
      policy_(policy),
      options_(options),
      next_uses_(next_uses),
      cell_(cell),
      progress_(progress) {}

template <typename Action>
void CellPass::attempt(Action action) {
  try {
    if (!failure_) {
      action();
    }
  } catch (const InputError& error) {
    failure_ = {error.what(), true};
  } catch (const Error& error) {
    failure_ = {
        fmt::format("'{}' at a capacity of {}: {}", cell_.trace, cell_.capacity, error.what())};
  }
}

void CellPass::start() {
  attempt([&] { replay_ = Replay::start(trace_, policy_, options_); });
}

void CellPass::serve(std::span<const uint32_t> pages, const trace::Columns& columns) {
  attempt([&] { replay_->serve(pages, columns); });
}

void CellPass::finish() {
  attempt([&] { cell_.result = replay_->finish(); });
  replay_.reset();
  ++progress_.cells_done;
}

void CellPass::run(const trace::Trace& trace) {
  if (needs_future(policy_)) {
    options_.next_uses = next_uses_.of(trace);
  }
  attempt([&] { cell_.result = replay(trace, policy_, options_); });
  ++progress_.cells_done;
}

}  // namespace mpager::sim
