#include "userspace/bench/catalog.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>

#include "common/base/text.hpp"
#include "common/policy/registry.hpp"
#include "userspace/bench/scenarios/scenarios.hpp"

namespace mpager::bench {
namespace {

using namespace std::chrono_literals;

constexpr Group kFaults{
    .name = kMainGroup, .caption = "random reads, cached store", .rounds = 3, .duration = 750ms};
constexpr Group kWrites{"writes", "random writes, cached store"};
constexpr Group kThreads{"threads", "random reads by several threads, cached store"};
constexpr Group kDirect{"direct", "random reads, O_DIRECT; the ratio is of faults/s", View::kSpeed,
                        Metric::kFaults};
constexpr Group kSequential{"sequential", "whole passes over a file, O_DIRECT"};
constexpr Group kStores{"stores", "random reads, each store with its defaults"};
constexpr Group kPolicies{"policies",
                          "decision cost, with 64 MiB under a budget of 16 MiB",
                          View::kPolicy,
                          Metric::kTouches,
                          1,
                          200ms};
constexpr Group kIdle{"idle", "CPU of a pager whose program sleeps", View::kIdle, Metric::kTouches,
                      1};
constexpr Group kUntouched{"untouched", "RAM of a 1 TiB region before its first touch",
                           View::kUntouched, Metric::kTouches, 1};
constexpr Group kFootprint{kLargeGroup, "CPU a fault, with a quarter of the footprint as budget",
                           View::kCpu,  Metric::kCpu,
                           1,           3s};
constexpr Group kRemote{"remote",
                        "random reads from a server on this machine; the ratio is of faults/s",
                        View::kRemote,
                        Metric::kFaults,
                        3,
                        1s};
constexpr Group kCluster{"cluster",
                         "random reads of 4 GiB in 256 MiB, over three servers on this machine",
                         View::kCluster,
                         Metric::kFaults,
                         1,
                         5s};

constexpr size_t kSmallBytes = 64 * kMiB;

// A way to page memory. The default run has each variant in the ways where it says most.
struct Way {
  std::string name;
  uint32_t modes;  // none for `run`

  bool is_region() const { return modes != 0; }
  bool is_portable() const { return modes == MPAGER_FAULTS_PORTABLE; }
};

class Catalog {
 public:
  Catalog() {
    add_faults();
    add_writes_and_threads();
    add_direct();
    add_stores();
    add_policies();
    add_costs();
    add_remote();
  }

  const std::vector<Scenario>& scenarios() const { return scenarios_; }

 private:
  static Scenario paged(const Way& way, const std::string& suffix, const Group& group,
                        const Workload& workload, const std::string& baseline) {
    Scenario scenario{.name = way.name + suffix,
                      .group = &group,
                      .baseline = baseline,
                      .servers = workload.servers};
    if (way.is_region()) {
      scenario.measure = std::bind_front(measure_region, way.modes, workload);
    } else {
      scenario.measure = std::bind_front(measure_under_run, workload);
      scenario.run_options = {"--memory", std::to_string(workload.budget_bytes())};
      if (workload.servers == 0) {
        scenario.run_options.insert(scenario.run_options.end(), {"--store", "file"});
        if (!workload.is_direct) {
          scenario.run_options.emplace_back("--no-direct");
        }
      }
    }
    return scenario;
  }

  void add(Scenario scenario, bool is_default = true) {
    scenario.is_default = is_default;
    scenarios_.push_back(std::move(scenario));
  }

  void add_faults() {
    const std::string yardstick = "textbook-pinned";
    add({"kernel-minor", &kFaults, measure_kernel_minor, yardstick});
    add({"kernel-file", &kFaults, measure_kernel_file, yardstick});
    add({"textbook", &kFaults, measure_textbook, yardstick});
    add({yardstick, &kFaults, measure_textbook_pinned, yardstick});
    for (const Way& way : ways_) {
      add(paged(way, "", kFaults, {}, yardstick));
    }
  }

  void add_writes_and_threads() {
    for (const Way& way : ways_) {
      add(paged(way, "-write", kWrites, {.writes = true}, way.name), !way.is_portable());
    }
    for (const Way& way : ways_) {
      add(paged(way, "-2t", kThreads, {.threads = 2}, way.name), !way.is_portable());
      add(paged(way, "-16t", kThreads, {.threads = 16}, way.name),
          way.modes == MPAGER_FAULTS_INLINE);
    }
  }

  void add_direct() {
    add({"uring-1", &kDirect, std::bind_front(measure_uring, 1U)});
    for (const Way& way : ways_) {
      add(paged(way, "-direct", kDirect, {.is_direct = true}, "uring-1"),
          way.modes == MPAGER_FAULTS_THREAD);
    }
    add({"uring-16", &kDirect, std::bind_front(measure_uring, 16U)});
    for (const Way& way : ways_) {
      add(paged(way, "-direct-16t", kDirect, {.threads = 16, .is_direct = true}, "uring-16"),
          !way.is_portable());
    }
    add({"read-sequential", &kSequential, measure_sequential_read});
    for (const Way& way : ways_) {
      if (way.is_region()) {
        add({way.name + "-sequential", &kSequential,
             std::bind_front(measure_sequential_region, way.modes), "read-sequential"},
            !way.is_portable());
      }
    }
  }

  void add_stores() {
    for (const auto& [suffix, contents] :
         {std::pair{"-compressible", Contents::kCompressible}, {"-random", Contents::kRandom}}) {
      for (const auto& [name, store] : {std::pair{"file", MPAGER_STORE_FILE},
                                        {"tiered", MPAGER_STORE_TIERED},
                                        {"compressed", MPAGER_STORE_COMPRESSED}}) {
        // With nowhere to spill, it would be full after a quarter of the fill.
        if (store == MPAGER_STORE_COMPRESSED && contents == Contents::kRandom) {
          continue;
        }
        add(paged({std::string("store-") + name, MPAGER_FAULTS_ANY}, suffix, kStores,
                  {.is_direct = true, .store = store, .contents = contents},
                  std::string("store-file") + suffix));
      }
    }
  }

  void add_policies() {
    for (const PolicyHandle& policy : builtin_policies()) {
      const auto measure = [name = std::string(policy->name)](const Settings& settings) {
        return measure_region(MPAGER_FAULTS_ANY, {.bytes = kSmallBytes}, {settings.duration, name});
      };
      if (is_live(*policy)) {
        add({std::string("policy-") + policy->name, &kPolicies, measure});
      }
    }
  }

  void add_costs() {
    for (const Way& way : ways_) {
      add(paged(way, "-idle", kIdle, {.bytes = kSmallBytes, .idles = true}, ""),
          !way.is_portable());
    }
    for (const Way& way : ways_) {
      if (way.is_region()) {
        add({way.name + "-1tib", &kUntouched,
             std::bind_front(measure_untouched_region, way.modes)});
      }
    }
    for (const Way& way : ways_) {
      if (!way.is_portable()) {
        add_footprints(way, "", {});
        // Some machines trim the page cache, so that only the larger store is read from the disk.
        add_footprints(way, "-direct", {.threads = 16, .is_direct = true});
      }
    }
  }

  void add_footprints(const Way& way, const std::string& variant, Workload workload) {
    const std::string small = variant + "-800mib";
    workload.bytes = 800 * kMiB;
    add(paged(way, small, kFootprint, workload, ""), false);
    workload.bytes = 8 * kGiB;
    add(paged(way, variant + "-8gib", kFootprint, workload, way.name + small), false);
  }

  void add_remote() {
    const auto add_baseline = [&](const char* name, const auto& measure) {
      add({.name = name, .group = &kRemote, .measure = measure, .servers = 1}, false);
    };
    const auto add_ways = [&](const char* suffix, unsigned threads, const char* baseline) {
      for (const Way& way : ways_) {
        if (!way.is_portable()) {
          add(paged(way, suffix, kRemote, {.threads = threads, .servers = 1}, baseline), false);
        }
      }
    };
    add_baseline("get", measure_get);
    add_ways("-remote", 1, "get");
    add_baseline("redis-benchmark-1c", std::bind_front(measure_pipelined_gets, 1U));
    add_baseline("redis-benchmark-50c", std::bind_front(measure_pipelined_gets, 50U));
    add_ways("-remote-16t", 16, "redis-benchmark-1c");
    const Workload heap{
        .bytes = 4 * kGiB, .verifies_all = true, .servers = 3, .bytes_over_budget = 16};
    add(paged(ways_[0], "-cluster-4gib", kCluster, heap, ""), false);
  }

  std::array<Way, 4> ways_{{{"run", 0},
                            {"region-thread", MPAGER_FAULTS_THREAD},
                            {"region-inline", MPAGER_FAULTS_INLINE},
                            {"region-portable", MPAGER_FAULTS_PORTABLE}}};
  std::vector<Scenario> scenarios_;
};

bool is_called(const Scenario& scenario, const std::string& name) {
  return name == scenario.name || name == scenario.group->name || name == "all" ||
         (name == "default" && scenario.is_default);
}

[[noreturn]] void refuse_name(const std::string& name) {
  std::vector<std::string> names;
  std::vector<std::string> main_names;
  for (const Scenario& scenario : all_scenarios()) {
    names.insert(names.end(), {scenario.name, scenario.group->name});
    if (scenario.group == &kFaults) {
      main_names.push_back(scenario.name);
    }
  }
  throw InputError(fmt::format(
      "there is no scenario or group '{}'; did you mean '{}'? There are {}, and more in --list",
      excerpt(name), nearest(name, names), fmt::join(main_names, ", ")));
}

}  // namespace

const std::vector<Scenario>& all_scenarios() {
  static const Catalog catalog;
  return catalog.scenarios();
}

std::vector<const Scenario*> choose_scenarios(const std::string& list) {
  std::vector<const Scenario*> chosen;
  for (const std::string& name : split(list, ',')) {
    bool is_known = false;
    for (const Scenario& scenario : all_scenarios()) {
      if (is_called(scenario, name)) {
        is_known = true;
        if (std::ranges::find(chosen, &scenario) == chosen.end()) {
          chosen.push_back(&scenario);
        }
      }
    }
    if (!is_known) {
      refuse_name(name);
    }
  }
  return chosen;
}

}  // namespace mpager::bench
