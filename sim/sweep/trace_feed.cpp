#include "sim/sweep/trace_feed.hpp"

#include <fmt/format.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <chrono>
#include <functional>
#include <map>
#include <mutex>
#include <numeric>

#include "common/base/error.hpp"
#include "common/trace/decoder.hpp"

namespace mpager::sim {
namespace {

// Starts the tasks in order, each on the next thread that is free.
void in_parallel(size_t tasks, const std::function<void(size_t)>& task) {
  std::atomic<size_t> next = 0;
  const auto work = [&](size_t /*worker*/) {
    try {
      for (size_t index = 0; (index = next++) < tasks;) {
        task(index);
      }
    } catch (...) {
      next = tasks;
      throw;
    }
  };
  // A thread that waits here must not take up another trace, and hold two.
  tbb::this_task_arena::isolate([&] {
    tbb::parallel_for(size_t{0}, std::min<size_t>(tasks, tbb::this_task_arena::max_concurrency()),
                      work, tbb::simple_partitioner());
  });
}

// Hands out one pass of each kind, and then those of the kind that took longest, so that the short
// ones come last and the threads finish together.
class Agenda {
 public:
  using Duration = std::chrono::steady_clock::duration;

  explicit Agenda(std::span<const std::unique_ptr<Pass>> passes) {
    for (const std::unique_ptr<Pass>& pass : passes) {
      kinds_[pass->kind()].waiting.push_back(pass.get());
    }
  }

  // Call it once for each pass.
  Pass& take() {
    const std::scoped_lock lock(mutex_);
    Kind& kind = std::ranges::max_element(kinds_, {}, [](const auto& entry) {
                   return entry.second.waiting.empty() ? Duration::min() : entry.second.took;
                 })->second;
    kind.took = kind.took == Duration::max() ? Duration::zero() : kind.took;
    Pass& pass = *kind.waiting.back();
    kind.waiting.pop_back();
    return pass;
  }

  void note(const Pass& pass, Duration took) {
    const std::scoped_lock lock(mutex_);
    kinds_[pass.kind()].took = took;
  }

 private:
  struct Kind {
    std::vector<Pass*> waiting;
    Duration took = Duration::max();
  };

  std::mutex mutex_;
  std::map<const void*, Kind> kinds_;
};

template <typename Action>
Agenda::Duration timed(const Action& action) {
  const auto start = std::chrono::steady_clock::now();
  action();
  return std::chrono::steady_clock::now() - start;
}

void require_unchanged(bool is_unchanged, const trace::TraceReader& reader) {
  if (!is_unchanged) {
    throw InputError(fmt::format("the trace '{}' changed while it was read", reader.path()));
  }
}

}  // namespace

TraceFeed::TraceFeed(trace::TraceReader& reader, Mode mode, std::optional<uint32_t> states,
                     SweepProgress& progress)
    : reader_(reader), mode_(mode), states_(states), progress_(progress) {
  if (reader.is_recording()) {
    trace_ = reader.read_all();
  }
  const std::vector<uint64_t> recorded_ids = std::exchange(trace_.page_numbers, {});
  trace_.page_numbers.resize(states.value_or(0));
  std::iota(trace_.page_numbers.begin(), trace_.page_numbers.end(), 0);
  if (trace_.recording) {
    take_in(trace_.requests, trace_.columns, recorded_ids);
    footprint_ = trace_.recording->peak_pages;
  } else if (mode == Mode::kHold) {
    decode_for({[this](trace::Batch& batch) { reader_.hold(batch, trace_); }});
  } else if (mode == Mode::kSpool) {
    spool_.emplace();
    decode_for({[this](trace::Batch& batch) { spool(batch); }});
  }
}

size_t TraceFeed::most_streamed_passes() {
  return std::max(16, tbb::this_task_arena::max_concurrency());
}

void TraceFeed::spool(trace::Batch& batch) {
  try {
    if (spool_) {
      spool_->append(batch, reader_.file_bytes());
    }
  } catch (const Spool::NoRoom& cause) {
    if (!reader_.can_rewind()) {
      throw Error(fmt::format(
          "the trace '{}' can be read only once, and a temporary copy of it {}; name a file, which "
          "may be compressed, or ask for at most {} rows and no capacity in %",
          reader_.path(), cause.what(), most_streamed_passes()));
    }
    spool_.reset();
  }
}

// Each round hands one batch to the consumers, numbers the pages of the next, and decodes the one
// after that. The tasks that took longest go first, so that the threads finish together.
void TraceFeed::decode_for(const std::vector<Consumer>& consumers,
                           const std::function<bool()>& is_in_vain) {
  struct Task {
    std::function<void()> run;
    Agenda::Duration took{};
  };
  trace::Batch current;
  trace::Batch next;
  trace::RawRequests decoded;
  trace::RawRequests decoding;
  std::vector<Task> tasks;
  if (tbb::this_task_arena::max_concurrency() == 1) {
    tasks.push_back({[&] { reader_.read(next); }});  // which keeps the ids in the nearest cache
  } else {
    reader_.decode(decoding);
    tasks.push_back({[&] { reader_.decode(decoding); }});
    tasks.push_back({[&] { reader_.number(decoded, next); }});
  }
  for (const Consumer& consumer : consumers) {
    tasks.push_back({[&] {
      if (!current.requests.empty()) {
        consumer(current);
      }
    }});
  }
  do {
    std::swap(decoded, decoding);
    std::swap(current, next);
    if (reread_pages_) {
      recognise(current, *reread_pages_);
    } else {
      take_in(current.requests, current.columns, current.new_page_numbers);
    }
    in_parallel(tasks.size(), [&](size_t index) { tasks[index].took = timed(tasks[index].run); });
    std::ranges::sort(tasks, std::greater(), &Task::took);
  } while (!next.requests.empty() && !progress_.is_cancelled && !is_in_vain());
}

void TraceFeed::take_in(std::vector<uint32_t>& requests, const trace::Columns& columns,
                        const std::vector<uint64_t>& new_ids) {
  requests_ += requests.size();
  progress_.requests_read += requests.size();
  footprint_ += columns.sizes.empty() ? new_ids.size() : 0;
  // Only a share of the footprint needs the sizes, and that is never streamed.
  if (!columns.sizes.empty() && mode_ != Mode::kStream) {
    largest_sizes_.resize(largest_sizes_.size() + new_ids.size());
    for (size_t row = 0; row < columns.sizes.size(); ++row) {
      uint64_t& largest = largest_sizes_[requests[row]];
      const uint64_t growth = std::max(largest, columns.sizes[row]) - largest;
      largest += growth;
      footprint_ += std::min(growth, UINT64_MAX - footprint_);
    }
  }
  if (!states_) {
    trace_.page_numbers.insert(trace_.page_numbers.end(), new_ids.begin(), new_ids.end());
    return;
  }
  for (const uint64_t id : new_ids) {
    if (id >= *states_) {
      throw InputError(
          fmt::format("the trace '{}' has the id {}, but the chain's states are 0 to {}",
                      reader_.path(), id, *states_ - 1));
    }
    state_of_page_.push_back(id);
  }
  turn_into_states(requests);
}

// The file may have been replaced since it was first read.
void TraceFeed::recognise(trace::Batch& batch, size_t& pages) const {
  for (const uint64_t id : batch.new_page_numbers) {
    const size_t page = pages++;
    require_unchanged(states_
                          ? page < state_of_page_.size() && state_of_page_[page] == id
                          : page < trace_.page_numbers.size() && trace_.page_numbers[page] == id,
                      reader_);
  }
  turn_into_states(batch.requests);
}

void TraceFeed::turn_into_states(std::vector<uint32_t>& requests) const {
  if (states_) {
    for (uint32_t& page : requests) {
      page = state_of_page_[page];
    }
  }
}

void TraceFeed::run(std::span<const std::unique_ptr<Pass>> passes) {
  if (mode_ == Mode::kStream) {
    stream(passes);
    return;
  }
  if (mode_ == Mode::kSpool && !spool_) {
    reread(passes);
    return;
  }
  Agenda agenda(passes);
  in_parallel(passes.size(), [&](size_t /*turn*/) {
    if (!progress_.is_cancelled) {
      Pass& pass = agenda.take();
      agenda.note(pass, timed([&] { run_alone(pass); }));
    }
  });
}

void TraceFeed::run_alone(Pass& pass) const {
  if (mode_ == Mode::kHold) {
    pass.run(trace_);
    return;
  }
  pass.start();
  spool_->for_each([&](std::span<const uint32_t> pages, const trace::Columns& columns) {
    pass.serve(pages, columns);
    return !progress_.is_cancelled && !pass.has_failed();
  });
  pass.finish();
}

void TraceFeed::reread(std::span<const std::unique_ptr<Pass>> passes) {
  while (!passes.empty() && !progress_.is_cancelled) {
    const auto round = passes.first(std::min(passes.size(), most_streamed_passes()));
    passes = passes.subspan(round.size());
    reader_.rewind(requests_);
    reread_pages_ = 0;
    stream(round);
    require_unchanged(reader_.requests() == requests_ || progress_.is_cancelled ||
                          std::ranges::all_of(round, &Pass::has_failed),
                      reader_);
  }
}

void TraceFeed::stream(std::span<const std::unique_ptr<Pass>> passes) {
  std::vector<Consumer> consumers;
  for (const std::unique_ptr<Pass>& pass : passes) {
    consumers.emplace_back(
        [&](trace::Batch& batch) { pass->serve(batch.requests, batch.columns); });
  }
  in_parallel(passes.size(), [&](size_t index) { passes[index]->start(); });
  decode_for(consumers, [&] { return std::ranges::all_of(passes, &Pass::has_failed); });
  for (const std::unique_ptr<Pass>& pass : passes) {
    pass->finish();
  }
}

}  // namespace mpager::sim
