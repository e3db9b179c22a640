#pragma once

#include <functional>
#include <thread>

#include "userspace/os/sched/cores.hpp"
#include "userspace/pager/handler.hpp"

namespace mpager {

inline constexpr const char* kDefaultPolicy = "auto";

struct PagerOptions {
  uint64_t budget_bytes = 0;
  std::string policy;
  bool prefetches = true;
  std::string record_path;
  StoreKind store = StoreKind::kFile;
};

// What differs between `mpager run` and the library.
struct PagerHabits {
  bool handles_faults = true;  // or else its one handler only reads ahead
  bool reclaims_in_background = false;
  Writer::OnError on_write_error = Writer::OnError::kThrow;
  RefitExecutor refit_executor;
  std::string* record_error = nullptr;
  const PolicySpec* loaded_policy = nullptr;
};

// Pages any number of address spaces within one budget. Every call is thread-safe.
class Pager {
 public:
  // Called on one of the pager's threads when the program cannot safely go on. It must not return.
  using OnFailure = std::function<void(std::string_view reason)>;

  Pager(const PagerOptions& options, const PagerHabits& habits, OnFailure on_failure);
  Pager(const Pager&) = delete;
  Pager& operator=(const Pager&) = delete;
  ~Pager();

  // Needed before any anonymous page faults, unless the store is compressed. It must outlive this.
  void set_store(StoreFile& store);
  const PagerParts& parts() const { return parts_; }
  SpaceRegistry& spaces() { return spaces_; }
  // Keeps a page mapped for as long as it lives. False if it is not mapped, or is shared. It needs
  // the space's lock.
  bool pin(Space& space, uint64_t address);
  // Frees the spaces whose memory is gone, and what the others keep until their changes settle.
  // Returns whether any remains that has no agent to tell of its end.
  bool tidy_spaces();
  void stop_handlers();

  SpaceAccount account(const Space& space);
  // In use or spare.
  uint64_t frames_with_ram();
  PagerStatus status();
  PagerProgress progress();
  void swap_policy(const std::string& spec) { table_.engine().swap_policy(spec); }
  // Returns once the new budget is kept, as far as pages can be evicted. Throws InputError if the
  // pinned or compressed pages would not fit.
  void set_budget(uint64_t bytes);

 private:
  void check_fits(const Budget& budget);
  void stop();
  void keep_off_core_of(std::optional<size_t> handler);
  std::jthread start_thread(const char* name, std::function<void()> body);

  OnFailure on_failure_;
  Cores cores_;
  Checksummer checksum_;
  PageTable table_;
  SpaceRegistry spaces_;
  Parking parking_;
  Writer writer_;
  Reclaimer reclaimer_;
  Lookout lookout_;
  UniqueFd stop_event_;
  std::vector<KeptFd> deferral_events_;
  Mapping zeros_;
  PagerParts parts_;
  std::vector<std::unique_ptr<Handler>> handlers_;
  std::vector<std::jthread> helpers_;  // the writer first
  std::vector<std::jthread> handler_threads_;
};

// Throws an InputError that names the least budget.
void check_budget(uint64_t bytes);

}  // namespace mpager
