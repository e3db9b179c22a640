#pragma once

#include <optional>
#include <span>
#include <utility>

#include "common/trace/trace.hpp"

namespace mpager::sim {

// Something that wants every request of a trace, in order. Any thread may call it, one at a time.
class Pass {
 public:
  virtual ~Pass() = default;
  // Passes of one kind take about equally long.
  virtual const void* kind() const { return this; }
  virtual bool has_failed() const { return false; }
  virtual void start() {}
  virtual void serve(std::span<const uint32_t> pages, const trace::Columns& columns) = 0;
  virtual void finish() {}
  // For a trace that is in memory.
  virtual void run(const trace::Trace& trace) {
    start();
    serve(trace.requests, trace.columns);
    finish();
  }
};

// Shows the pages to an observer, and hands that to `collect` at the end.
template <typename Observer, typename Collect>
class ObserverPass : public Pass {
 public:
  ObserverPass(Observer observer, Collect collect)
      : observer_(std::move(observer)), collect_(std::move(collect)) {}

  void serve(std::span<const uint32_t> pages, const trace::Columns& /*columns*/) override {
    observer_->serve(pages);
  }
  void finish() override {
    collect_(*observer_);
    observer_.reset();
  }

 private:
  std::optional<Observer> observer_;
  Collect collect_;
};

}  // namespace mpager::sim
