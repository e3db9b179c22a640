#include "userspace/doctor/doctor.hpp"

#include <fmt/format.h>

#include "common/base/error.hpp"
#include "mpager/mpager.h"
#include "userspace/launcher/privilege.hpp"
#include "userspace/launcher/shim_library.hpp"
#include "userspace/os/io/io_queue.hpp"
#include "userspace/region/own_memory.hpp"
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

bool examine(const StoreOptions& store) {
  const bool was_root = ::geteuid() == 0;
  std::optional<Privilege> privilege;
  std::optional<ShimLibrary> shim;
  bool works = passes("shim", [&] { return shim.emplace().path(); });
  works &= passes("userfaultfd", [&] {
    privilege.emplace();
    // The rest is checked as the user whom `run` would become.
    if (const std::optional<User> user = choose_user("")) {
      privilege->become(*user);
    }
    return "it can move pages and follow forks";
  });
  works &= passes(
      "store", [&] { return StoreFile(store).directory() + " takes direct I/O"; },
      may_do_without(store.directory) ? "evicted pages must fit in RAM when compressed, since "
                                      : nullptr);
  fmt::print(
      "{}", IoQueue::has_io_uring()
                ? "ok    io_uring: available\n"
                : "note  io_uring: blocked, so the store is read and written one call at a time\n");
  examine_region_modes();
  fmt::print("{}\n", works ? "mpager run works here."
                     : was_root || privilege
                         ? "mpager run cannot work here until that is mended."
                         : "mpager run cannot work without root. Try 'sudo mpager doctor'.");
  return works;
}

}  // namespace

bool examine_machine(const std::string& store_directory) { return examine({store_directory}); }

}  // namespace mpager
