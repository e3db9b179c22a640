#include "sim/chain/recipe.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "sim/chain/generators.hpp"

namespace mpager::sim {
namespace {

using chain::Chain;

constexpr uint64_t kDefaultStates = 12;

// Options are struck off as they are read, so that one that the kind has no use for shows.
template <typename Number>
Number take(std::optional<Number>& option, std::type_identity_t<Number> fallback) {
  return std::exchange(option, std::nullopt).value_or(fallback);
}

uint64_t take_states(Recipe& recipe) { return take(recipe.states, kDefaultStates); }

// Without a clique and a path, the states are shared evenly between the two.
Chain make_lollipop(Recipe& recipe, uint64_t extra_states, decltype(lollipop) make) {
  if (recipe.clique.has_value() != recipe.path.has_value()) {
    throw InputError("give both --clique, at least 1, and --path, or else --states");
  }
  if (recipe.clique) {
    return make(take(recipe.clique, 0), take(recipe.path, 0));
  }
  const uint64_t shared = std::max(take_states(recipe), extra_states) - extra_states;
  return make(shared - shared / 2, shared / 2);
}

Chain make_independent(Recipe& recipe) {
  return recipe.weights.empty() ? zipf(take_states(recipe), 0)
                                : independent(std::exchange(recipe.weights, {}));
}

Chain make_random(Recipe& recipe) {
  const uint64_t states = take_states(recipe);
  return random_chain(states, take(recipe.successors, std::min<uint64_t>(3, states)),
                      take(recipe.seed, 0));
}

struct Kind {
  std::string_view name;
  Chain (*make)(Recipe&);
};

constexpr Kind kKinds[] = {
    {"forked-lollipop", [](Recipe& recipe) { return make_lollipop(recipe, 1, forked_lollipop); }},
    {"hub", [](Recipe& recipe) { return hub(take(recipe.cycle, kDefaultStates)); }},
    {"independent", make_independent},
    {"lollipop", [](Recipe& recipe) { return make_lollipop(recipe, 0, lollipop); }},
    {"random", make_random},
    {"ring", [](Recipe& recipe) { return ring(take_states(recipe), take(recipe.forward, 0.5)); }},
    {"zipf", [](Recipe& recipe) { return zipf(take_states(recipe), take(recipe.exponent, 1)); }}};

void require_all_taken(const Recipe& recipe) {
  const std::pair<const char*, bool> options[] = {
      {"--clique", recipe.clique.has_value()},     {"--cycle", recipe.cycle.has_value()},
      {"--exponent", recipe.exponent.has_value()}, {"--forward", recipe.forward.has_value()},
      {"--path", recipe.path.has_value()},         {"--seed", recipe.seed.has_value()},
      {"--states", recipe.states.has_value()},     {"--successors", recipe.successors.has_value()},
      {"--weights", !recipe.weights.empty()}};
  for (const auto& [name, is_left] : options) {
    if (is_left) {
      throw InputError(fmt::format(
          "{} does not apply to this {} chain; see 'mpager chain gen --help'", name, recipe.kind));
    }
  }
}

}  // namespace

std::vector<std::string> kinds_of_chain() {
  std::vector<std::string> names;
  for (const Kind& kind : kKinds) {
    names.emplace_back(kind.name);
  }
  return names;
}

Chain generate(Recipe recipe) {
  const Kind* const kind = std::ranges::find(kKinds, std::string_view(recipe.kind), &Kind::name);
  if (kind == std::end(kKinds)) {
    throw InputError(fmt::format("there is no kind of chain '{}'; did you mean '{}'?",
                                 excerpt(recipe.kind), nearest(recipe.kind, kinds_of_chain())));
  }
  const Chain chain = kind->make(recipe);
  require_all_taken(recipe);
  return smoothed(chain, recipe.smoothing);
}

}  // namespace mpager::sim
