#pragma once

#include <functional>
#include <mutex>
#include <thread>

#include "userspace/os/sched/cores.hpp"
#include "userspace/pager/fault/handler.hpp"

namespace mpager {

inline constexpr const char* kDefaultPolicy = "auto";

struct PagerOptions {
  uint64_t budget_bytes = 0;
  std::string policy;
  bool prefetches = true;
  std::string record_path;
};

// What differs between the programs that a pager runs in: `mpager run`, and users of the library.
struct PagerHost {
  bool handles_faults = true;  // or else its one handler only reads ahead
  bool maps_files = false;
  MappedRuns* mapped_runs = nullptr;  // if they are limited
  std::string* record_error = nullptr;
  const PolicySpec* loaded_policy = nullptr;
};

// Pages any number of address spaces within one budget. Every call is thread-safe.
class Pager {
 public:
  // Called on one of the pager's threads when the program cannot safely go on. It must not return.
  using OnFailure = std::function<void(std::string_view reason)>;

  // The store must outlive this, and be open before any anonymous page faults.
  Pager(const PagerOptions& options, const PagerHost& host, Store& store, OnFailure on_failure);
  Pager(const Pager&) = delete;
  Pager& operator=(const Pager&) = delete;
  ~Pager();

  const PagerParts& parts() const { return parts_; }
  void stop_handlers();

  PagerStatus status() { return table_.status(); }
  PagerProgress progress() { return table_.progress(); }
  void swap_policy(const std::string& spec) { engine_.swap_policy(spec); }
  // Returns once the new budget is kept, as far as pages can be evicted. Throws InputError if the
  // pinned or compressed pages would not fit, and SystemError if failing writes are in the way.
  void set_budget(uint64_t bytes, IfWritesFail if_writes_fail);
  // Lowers the budget towards the goal by so little that faults still find room. Returns the new
  // budget. It throws as `set_budget` does, and then keeps the earlier one.
  uint64_t step_budget_down(uint64_t goal_bytes);

 private:
  void stop();
  void keep_off_core_of(std::optional<size_t> handler);
  void run_or_fail(const std::function<void()>& body) const;
  std::jthread start_thread(const char* name, std::function<void()> body);

  OnFailure on_failure_;
  Cores cores_;
  std::vector<KeptFd> deferral_events_;
  Checksummer checksum_;
  std::unique_ptr<SharedFollower> pointers_ = std::make_unique<SharedFollower>();
  Crowd crowd_;
  UnseenTime unseen_;
  std::mutex budget_mutex_;  // one trial at a time
  PageTable table_;
  Engine engine_;
  SpaceRegistry spaces_;
  Writer writer_;
  Evictor evictor_;
  Reclaimer reclaimer_;
  Watchdog watchdog_;
  UniqueFd stop_event_;
  Doorbell arrivals_;
  Mapping zeros_;
  PagerParts parts_;
  std::vector<std::unique_ptr<Handler>> handlers_;
  std::vector<std::jthread> helpers_;  // the writer first
  std::vector<std::jthread> handler_threads_;
};

// Throws an InputError that names the least budget.
void check_budget(uint64_t bytes);

}  // namespace mpager
