// The product as a user gets it: an ordinary program under `mpager run`, with nothing pinned.
#include "userspace/bench/run_scenario.hpp"

#include <cstdio>
#include <cstring>
#include <nlohmann/json.hpp>
#include <vector>

#include "common/base/mapping.hpp"
#include "userspace/bench/invoke.hpp"
#include "userspace/bench/working_set.hpp"

namespace mpager::bench {
namespace {

static_assert(std::is_trivially_copyable_v<Measurement>);

Outcome invoke_run(const Settings& settings, const std::vector<std::string>& rest) {
  std::vector<std::string> arguments{"run", "--quiet", "--no-direct", "--memory",
                                     std::to_string(kBudgetBytes)};
  if (!settings.policy.empty()) {
    arguments.insert(arguments.end(), {"--policy", settings.policy});
  }
  arguments.insert(arguments.end(), rest.begin(), rest.end());
  return invoke_mpager(std::move(arguments));
}

void check(const Settings& settings) {
  if (const Outcome doctor = invoke_mpager({"doctor"}); !doctor.succeeded) {
    throw Unavailable(as_reason(doctor.out + doctor.err));
  }
  if (settings.policy.empty()) {
    return;
  }
  if (const Outcome trial = invoke_run(settings, {"--", "true"}); !trial.succeeded) {
    throw InputError(as_reason(trial.err));
  }
}

Measurement measure(const Settings& settings) {
  const Capture stats;
  const Outcome outcome =
      invoke_run(settings, {"--stats", stats.path(), "--", own_path(), "bench", kReaderOption,
                            std::to_string(settings.duration.count())});
  if (!outcome.succeeded || outcome.out.size() != sizeof(Measurement)) {
    throw Error(as_reason(outcome.err));
  }
  Measurement measurement;
  std::memcpy(&measurement, outcome.out.data(), sizeof measurement);
  // The fill writes each page once, which is a first touch. So the hard faults of the whole run
  // are those of the timed phase, and a few for the reader's own heap.
  measurement.faults = nlohmann::json::parse(stats.contents()).at("hard_faults");
  if (measurement.faults == 0) {
    throw Error("the reader was not paged, so its speed says nothing about mpager");
  }
  return measurement;
}

}  // namespace

void act_as_reader(std::chrono::milliseconds duration) {
  const Mapping memory = Mapping::anonymous(kWorkingSetBytes);
  for (size_t page = 0; page < kWorkingSetPages; ++page) {
    fill_page(memory.data() + page * kPageBytes, page);
  }
  const Measurement measurement = RandomReader(memory.data()).touch_for(duration);
  std::fwrite(&measurement, sizeof measurement, 1, stdout);
}

const Scenario kRun{"run", measure, check};

}  // namespace mpager::bench
