#include "userspace/region/region_pager.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <fstream>

#include "common/base/clock.hpp"
#include "common/threads/own_thread.hpp"
#include "userspace/control/control_server.hpp"
#include "userspace/control/run_folder.hpp"
#include "userspace/region/losses.hpp"

namespace mpager {
namespace {

// In the thread mode they only pin and read ahead.
constexpr size_t kServersForHints = 4;

std::shared_ptr<OwnMemory> choose_memory(uint32_t accepted) {
  std::string reasons;
  for (const auto& [mode, name] : kFaultModes) {
    try {
      if ((accepted & mode) != 0) {
        return make_own_memory(mode);
      }
    } catch (const Error& error) {
      reasons += std::string(". The ") + name + " mode: " + error.what();
    }
  }
  throw SystemError("none of the accepted fault modes is available" + reasons, ENOTSUP);
}

RegionPagerOptions checked(RegionPagerOptions options) {
  check_budget(options.pager.budget_bytes);
  return options;
}

// A fault that fails can only raise SIGBUS, which gives no reason.
StoreOptions with_messages(StoreOptions store, Keeper& keeper) {
  store.tell_user = [&keeper](const std::string& text) {
    Keeper::run_outside(&keeper, [&] {
      // Its reader must not be able to hold the pager up.
      if (pollfd stream{STDERR_FILENO, POLLOUT}; ::poll(&stream, 1, 0) == 1) {
        losses::report(text);
      }
    });
  };
  store.tells_of_failed_reads = true;
  return store;
}

std::vector<std::string> own_command() {
  std::vector<std::string> words;
  std::ifstream file("/proc/self/cmdline");
  for (std::string word; std::getline(file, word, '\0');) {
    words.push_back(word);
  }
  return words;
}

}  // namespace

// Answers `mpager ctl` and `mpager top`.
class RegionPager::ControlThread {
 public:
  ControlThread(RegionPager& pager, ControlAddress address)
      : path_(address.path),
        server_(
            pager.core_, [&pager] { return pager.status(); }, std::move(address.listener)) {
    if (!stop_event_) {
      throw_errno("cannot create the control thread's event");
    }
    thread_ = std::jthread([this] {
      const OwnThread self("mpager-control");
      while (server_.serve(std::chrono::milliseconds(-1), stop_event_.get())) {
      }
    });
  }
  ControlThread(const ControlThread&) = delete;
  ControlThread& operator=(const ControlThread&) = delete;
  ~ControlThread() {
    ::unlink(path_.c_str());
    ::eventfd_write(stop_event_.get(), 1);
  }

 private:
  std::string path_;
  UniqueFd stop_event_{::eventfd(0, EFD_CLOEXEC)};
  ControlServer server_;
  std::jthread thread_;
};

RegionPager::RegionPager(const RegionPagerOptions& options, const PolicySpec& policy,
                         Keeper& keeper, std::string& record_error)
    : keeper_(keeper),
      options_(checked(options)),
      started_ns_(monotonic_ns()),
      memory_(choose_memory(options.fault_modes)),
      store_(make_store(with_messages(options.store, keeper))),
      core_(options.pager,
            {.handles_faults = mode() == MPAGER_FAULTS_THREAD,
             .maps_files = true,
             .mapped_runs = memory_->mapped_runs(),
             .record_error = &record_error,
             .loaded_policy = &policy},
            *store_, [](std::string_view) { die_of_bus_error(); }),
      servers_(core_.parts(), *memory_,
               mode() == MPAGER_FAULTS_THREAD ? kServersForHints : InlineServers::kMost) {
  core_.parts().spaces.add(memory_);
  if (mode() == MPAGER_FAULTS_THREAD) {
    core_.parts().spaces.listen_to(*memory_);
  }
  if (options.has_chosen_place) {
    open_store();
  }
  if (mode() != MPAGER_FAULTS_THREAD) {
    signals_.emplace(mode());
  }
  if (options.takes_control) {
    control_ = std::make_unique<ControlThread>(*this, listen_for_control(options.name, ::getpid()));
  }
}

RegionPager::~RegionPager() = default;

RunStatus RegionPager::status() {
  RunStatus status{.name = options_.name,
                   .pid = ::getpid(),
                   .command = own_command(),
                   .seconds = static_cast<double>(monotonic_ns() - started_ns_) * 1e-9,
                   .pager = core_.status()};
  const SpaceAccount account = core_.parts().table.account(memory_->id());
  status.tree.processes_managed = 1;
  status.tree.processes.push_back({.pid = status.pid,
                                   .command = program_invocation_short_name,
                                   .is_managed = true,
                                   .managed_bytes = account.managed * kPageBytes,
                                   .mapped_bytes = account.in_program * kPageBytes});
  return status;
}

std::unique_ptr<Region> RegionPager::map(size_t bytes) {
  open_store();
  return std::make_unique<Region>(region_parts(), bytes, nullptr);
}

std::unique_ptr<Region> RegionPager::map_file(MappedFileOptions options) {
  options.wants_direct = options_.store.direct;
  auto file = std::make_unique<MappedFile>(options);
  file->hand_to(keeper_);
  const uint64_t bytes = file->bytes();
  return std::make_unique<Region>(region_parts(), bytes, std::move(file));
}

void RegionPager::set_budget(uint64_t bytes) {
  const std::lock_guard no_new_pins(pins_.mutex);
  core_.set_budget(bytes, IfWritesFail::kKeepNewBudget);
}

RegionParts RegionPager::region_parts() { return {core_.parts(), *memory_, servers_, pins_}; }

void RegionPager::open_store() {
  const std::lock_guard lock(store_mutex_);
  if (!has_open_store_) {
    Keeper::run_on(&keeper_, [this] { store_->open(); });
    has_open_store_ = true;
  }
}

}  // namespace mpager
