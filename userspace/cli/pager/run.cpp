#include <fmt/format.h>

#include <optional>

#include "userspace/cli/command.hpp"
#include "userspace/launcher/front.hpp"
#include "userspace/os/proc/memory_limit.hpp"
#include "userspace/pager/steering.hpp"

namespace mpager::cli {
namespace {

using Typed = std::optional<std::string>;

void set_budget(const Typed& memory, const Typed& slowdown, const Typed& floor,
                RunOptions& options) {
  options.pager.budget_bytes = parse_budget(memory.value_or("auto"));
  options.slowdown = slowdown ? parse_slowdown(*slowdown) : memory ? 0 : kDefaultSlowdown;
  options.floor_bytes = floor ? parse_budget(*floor) : 0;
  if (floor && options.slowdown == 0) {
    throw InputError("--min-memory is a floor for --slowdown; give that too, or leave it out");
  }
}

int run(Arguments& arguments) {
  RunOptions options{.store = {.directory = default_store_directory(), .kind = "tiered"}};
  Typed memory;
  Typed slowdown;
  Typed floor;
  Typed policy;
  std::string prefetch = "on";
  bool no_direct = false;
  const auto into = [](Typed& target) {
    return [&target](const std::string& text) { target = text; };
  };
  arguments.value({"--slowdown", "N%",
                   "Give back RAM while the job waits at most this share of the time; 5% if there "
                   "is no --memory"},
                  into(slowdown));
  arguments.value({"--memory", "SIZE", "The most RAM for the whole job: such as 1.5G, 50% or auto"},
                  into(memory));
  arguments.value({"--min-memory", "SIZE", "RAM that --slowdown leaves the job"}, into(floor));
  arguments.value(
      {"--policy", kLivePolicy,
       fmt::format("What to evict: by default {}, or {} with a slowdown; see 'mpager policies'",
                   kDefaultPolicy, kSteeredPolicy)},
      into(policy));
  arguments.choice({"--prefetch", "", "Read pages before they are touched"}, prefetch,
                   {"on", "off"});
  arguments.choice(
      {"--store", "", "Where evicted pages go: a file, compressed RAM, or the cheaper of the two"},
      options.store.kind, store_kinds());
  arguments.text({"--store-dir", kFolder, "Folder for the store; also $MPAGER_STORE_DIR"},
                 options.store.directory);
  arguments.flag("--no-direct", no_direct, "Let the kernel cache the store");
  arguments.text({"--name", "NAME", "A name for 'mpager ctl' and 'mpager top'"}, options.name);
  arguments.text({"--record", kFile, "Record what the policy sees, for 'mpager sim'"},
                 options.pager.record_path);
  arguments.text({"--stats", kFile, "Write statistics there as JSON"}, options.stats_path);
  arguments.text({"--user", kUser, "Run as this user; by default, whoever typed sudo"},
                 options.user);
  arguments.flag("--strict", options.is_strict,
                 "Stop with an error if a program escapes the budget");
  arguments.flag("--quiet", options.is_quiet, "Print no summary, and no advice on the budget");
  arguments.rest({"COMMAND", "ARG", "The program and its arguments", Arguments::kRequired},
                 options.command);
  return arguments.parse_then([&] {
    set_budget(memory, slowdown, floor, options);
    options.pager.policy = policy.value_or(options.slowdown > 0 ? kSteeredPolicy : kDefaultPolicy);
    options.pager.prefetches = prefetch == "on";
    options.store.direct = !no_direct;
    return run_under_pager(options);
  });
}

const Registration kRegistration({
    .name = "run",
    .summary = "Run a program in less RAM",
    .example = "mpager run --name db -- redis-server",
    .run = run,
    .input_error_status = protocol::kFailureStatus,
    .failure_status = protocol::kFailureStatus,
});

}  // namespace
}  // namespace mpager::cli
