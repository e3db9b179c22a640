#include "userspace/cli/command.hpp"
#include "userspace/launcher/front.hpp"
#include "userspace/os/proc/memory_limit.hpp"

namespace mpager::cli {
namespace {

int run(Arguments& arguments) {
  RunOptions options{.pager = {.policy = kDefaultPolicy},
                     .store = {.directory = default_store_directory(), .kind = "tiered"}};
  std::string memory;
  std::string prefetch = "on";
  bool no_direct = false;
  arguments.text({"--memory", "SIZE", "RAM for the whole job: such as 1.5G, 50% or auto",
                  Arguments::kRequired},
                 memory);
  arguments.text({"--policy", kLivePolicy, "What to evict; see 'mpager policies'"},
                 options.pager.policy);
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
  arguments.flag("--quiet", options.is_quiet, "Print no summary");
  arguments.rest({"COMMAND", "ARG", "The program and its arguments", Arguments::kRequired},
                 options.command);
  return arguments.parse_then([&] {
    options.pager.budget_bytes = parse_budget(memory);
    options.pager.prefetches = prefetch == "on";
    options.store.direct = !no_direct;
    return run_under_pager(options);
  });
}

const Registration kRegistration({
    .name = "run",
    .summary = "Run a program within a memory budget",
    .example = "sudo mpager run --memory 100M -- sort -S 200M big.txt",
    .run = run,
    .input_error_status = protocol::kFailureStatus,
    .failure_status = protocol::kFailureStatus,
});

}  // namespace
}  // namespace mpager::cli
