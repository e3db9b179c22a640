#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>
#include <memory>
#include <utility>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "sim/chain/generators.hpp"
#include "sim/output/chain_results.hpp"
#include "userspace/cli/chain/chain.hpp"
#include "userspace/cli/lists.hpp"

namespace mpager::cli {
namespace {

// Options are struck off as they are read, so that one that the kind has no use for shows.
class Options {
 public:
  void declare(Arguments& arguments, const Arguments::Label& label) {
    arguments.text(label, texts_[label.names]);
  }

  std::string text(const char* name) { return std::exchange(texts_.at(name), ""); }

  double real(const char* name, double fallback) {
    const std::string given = text(name);
    return given.empty() ? fallback : parse_real(name, given);
  }

  uint64_t count(const char* name, uint64_t fallback) {
    const std::string given = text(name);
    const std::optional<uint64_t> number = given.empty() ? fallback : parse_number<uint64_t>(given);
    if (!number) {
      throw InputError(fmt::format("{}: '{}' is not a whole number", name, excerpt(given)));
    }
    return *number;
  }

  uint64_t states() { return count("--states", 12); }

  void require_all_read(const std::string& kind) const {
    for (const auto& [name, given] : texts_) {
      if (!given.empty()) {
        throw InputError(fmt::format(
            "{} does not apply to this {} chain; see 'mpager chain gen --help'", name, kind));
      }
    }
  }

 private:
  std::map<std::string, std::string> texts_;
};

chain::Chain independent(Options& options) {
  const std::string list = options.text("--weights");
  if (list.empty()) {
    return sim::zipf(options.states(), 0);
  }
  std::vector<double> weights;
  for (const std::string& weight : items_of({list})) {
    weights.push_back(parse_real("--weights", weight));
  }
  return sim::independent(weights);
}

// Without --clique and --path, --states are shared evenly between the two.
chain::Chain lollipop(Options& options, uint64_t extra_states, decltype(sim::lollipop) make) {
  const uint64_t clique = options.count("--clique", 0);
  const uint64_t path = options.count("--path", UINT64_MAX);
  if (clique != 0 || path != UINT64_MAX) {
    if (clique == 0 || path == UINT64_MAX) {
      throw InputError("give both --clique, at least 1, and --path, or else --states");
    }
    return make(clique, path);
  }
  const uint64_t shared = std::max(options.states(), extra_states) - extra_states;
  return make(shared - shared / 2, shared / 2);
}

const std::map<std::string, chain::Chain (*)(Options&)> kKinds{
    {"lollipop", [](Options& options) { return lollipop(options, 0, sim::lollipop); }},
    {"forked-lollipop",
     [](Options& options) { return lollipop(options, 1, sim::forked_lollipop); }},
    {"ring",
     [](Options& options) { return sim::ring(options.states(), options.real("--forward", 0.5)); }},
    {"hub", [](Options& options) { return sim::hub(options.count("--cycle", 12)); }},
    {"independent", independent},
    {"zipf",
     [](Options& options) { return sim::zipf(options.states(), options.real("--exponent", 1)); }},
    {"random", [](Options& options) {
       const uint64_t states = options.states();
       return sim::random_chain(states,
                                options.count("--successors", std::min<uint64_t>(3, states)),
                                options.count("--seed", 0));
     }}};

std::vector<std::string> kind_names() {
  std::vector<std::string> names;
  for (const auto& [name, make] : kKinds) {
    names.push_back(name);
  }
  return names;
}

struct GenArguments {
  std::string kind;
  Options options;
  bool csv = false;
};

int generate(GenArguments& given) {
  const auto kind = kKinds.find(given.kind);
  if (kind == kKinds.end()) {
    throw InputError(fmt::format("there is no kind of chain '{}'; did you mean '{}'?",
                                 excerpt(given.kind), nearest(given.kind, kind_names())));
  }
  const double smoothing = given.options.real("--smoothing", 0);
  if (smoothing < 0 || smoothing > 1) {
    throw InputError("--smoothing must be from 0 to 1");
  }
  const chain::Chain chain = smoothed(kind->second(given.options), smoothing);
  given.options.require_all_read(given.kind);
  fmt::print("{}", given.csv ? sim::chain_as_csv(chain) : sim::chain_as_json(chain));
  return 0;
}

Action declare(Arguments& arguments) {
  const auto given = std::make_shared<GenArguments>();
  arguments.text(
      {"kind", "KIND", fmt::format("{}", fmt::join(kind_names(), ", ")), Arguments::kRequired},
      given->kind);
  const Arguments::Label labels[] = {
      {"--states", "N", "All but hub: the number of states (default 12)"},
      {"--clique", "A", "Lollipops: states in the clique; with --path, instead of --states"},
      {"--path", "B", "Lollipops: states on the path; a fork adds one"},
      {"--forward", "P", "ring: chance of a step forward, else back (default 0.5)"},
      {"--cycle", "K", "hub: states on the cycle, an even number; the hub adds one (default 12)"},
      {"--weights", "W,...", "independent: each state's weight (default: all equal)"},
      {"--exponent", "X", "zipf: state i has weight 1/(i+1)^X (default 1)"},
      {"--successors", "N", "random: states that may follow each state (default 3)"},
      {"--seed", "N", "random: the seed (default 0)"},
      {"--smoothing", "P", "Add this chance of a jump to any state (default 0)"}};
  for (const Arguments::Label& label : labels) {
    given->options.declare(arguments, label);
  }
  arguments.flag("--csv", given->csv, "Print a CSV matrix instead of JSON");
  return [given] { return generate(*given); };
}

const Registration kGen({.name = "chain gen",
                         .summary = "Print one of the papers' chains",
                         .example = "mpager chain gen ring --states 12 --forward 0.8 > ring.json",
                         .declare = declare});

}  // namespace
}  // namespace mpager::cli
