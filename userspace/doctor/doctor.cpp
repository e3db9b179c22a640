#include "userspace/doctor/doctor.hpp"

#include <fmt/format.h>

#include "common/base/error.hpp"
#include "mpager/mpager.h"
#include "userspace/broker/missing_step.hpp"
#include "userspace/launcher/privilege.hpp"
#include "userspace/launcher/resource_limits.hpp"
#include "userspace/launcher/shim_library.hpp"
#include "userspace/os/io/io_queue.hpp"
#include "userspace/os/sched/waker.hpp"
#include "userspace/region/own_memory.hpp"
#include "userspace/store/remote/remote_store.hpp"
#include "userspace/store/store_file.hpp"

namespace mpager {
namespace {

bool passes(const char* subject, const std::function<std::string()>& check,
            const char* way_round = nullptr) {
  try {
    fmt::print("ok    {}: {}\n", subject, check());
    return true;
  } catch (const Error& error) {
    fmt::print("{}  {}: {}{}\n", way_round != nullptr ? "note" : "FAIL", subject,
               way_round != nullptr ? way_round : "", error.what());
    return way_round != nullptr;
  }
}

// They have no part in the verdict, which is about `run`.
void examine_region_modes() {
  for (const auto& [mode, name] : kFaultModes) {
    try {
      make_own_memory(mode);
      fmt::print("ok    regions, {} mode: available\n", name);
    } catch (const Error& error) {
      fmt::print("note  regions, {} mode: {}\n", name, error.what());
    }
  }
}

std::string source_of(const Privilege& privilege) {
  if (!privilege.has_broker()) {
    return "";
  }
  return privilege.step_to_service().empty() ? ", through the broker"
                                             : ", through a broker that sudo starts";
}

void advise_on(const Privilege& privilege) {
  if (!privilege.step_to_service().empty() && is_systemd_running()) {
    fmt::print("note  broker: to do without sudo, {}\n", privilege.step_to_service());
  }
  if (!Watchdog::is_possible()) {
    fmt::print(
        "note  priority: a lone thread's faults are slower while `ulimit -He` is below 20; the "
        "line `@mpager - nice 0` in /etc/security/limits.conf raises it\n");
  }
}

bool examine_folder(const StoreOptions& store) {
  const bool works = passes(
      "store", [&] { return StoreFile(store).directory() + " takes direct I/O"; },
      may_do_without(store.directory) ? "evicted pages must fit in RAM when compressed, since "
                                      : nullptr);
  fmt::print(
      "{}", IoQueue::has_io_uring()
                ? "ok    io_uring: available\n"
                : "note  io_uring: blocked, so the store is read and written one call at a time\n");
  return works;
}

bool examine_servers(const StoreOptions& store) {
  lift_limits();  // as a run does
  ServerReport report;
  const bool works =
      passes("store", [&] { return (report = examine_remote_store(store)).summary; });
  for (const std::string& outage : report.outages) {
    fmt::print("note  store: {}\n", outage);
  }
  return works;
}

}  // namespace

bool examine_machine(const std::string& store_directory, const std::string& store_url) {
  const StoreOptions store{
      .directory = store_directory, .kind = store_url, .password = take_store_password()};
  std::optional<Privilege> privilege;
  std::optional<ShimLibrary> shim;
  const bool has_shim = passes("shim", [&] { return shim.emplace().path(); });
  bool may_need_only_password = false;
  const bool has_userfault = passes("userfaultfd", [&] {
    try {
      privilege.emplace(Password::kNeverAsk);
    } catch (const UnaskedRefusal&) {
      may_need_only_password = true;
      throw;
    }
    Watchdog::make_possible();
    // The rest is checked as the user whom `run` would become.
    if (const std::optional<User> user = choose_user("")) {
      privilege->become(*user);
    }
    return "it can move pages and follow forks" + source_of(*privilege);
  });
  if (privilege) {
    advise_on(*privilege);
  }
  const bool has_store = store_url.empty() ? examine_folder(store) : examine_servers(store);
  examine_region_modes();
  const bool works = has_shim && has_userfault && has_store;
  fmt::print("{}\n", works ? "mpager run works here."
                     : has_shim && has_store && may_need_only_password
                         ? "Until that is mended, mpager run works only if sudo takes a password "
                           "that you type."
                         : "mpager run cannot work here until that is mended.");
  return works;
}

}  // namespace mpager
