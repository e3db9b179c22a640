#include "sim/chain/solve/evaluation.hpp"

#include <fmt/format.h>
#include <tbb/parallel_for.h>

#include <cmath>

#include "common/base/error.hpp"
#include "common/chain/exact/automaton.hpp"
#include "sim/analysis/measures.hpp"

namespace mpager::sim {
namespace {

// By the name as typed, since a plugin may call itself "lru" too.
const chain::ExactModel* model_of(const PolicySpec& policy) {
  return chain::find_exact_model(policy.text.substr(0, policy.text.find(':')));
}

// The value of the model's parameter, or nothing if another has been changed.
std::optional<std::string> setting_for(const chain::ExactModel& model, const PolicySpec& policy) {
  const PolicySpec defaults = parse_policy_spec(model.policy);
  std::string setting;
  for (size_t at = 0; at < policy.values.size(); ++at) {
    if (policy.policy->params[at].name == std::string_view(model.parameter)) {
      setting = policy.values[at].text;
    } else if (policy.values[at].text != defaults.values[at].text) {
      return std::nullopt;
    }
  }
  return setting;
}

std::optional<double> common_rate(const chain::Chain& chain,
                                  std::span<const chain::Automaton> automata) {
  const std::optional<double> first = exact_rate(chain, automata.front());
  for (const chain::Automaton& automaton : automata.subspan(1)) {
    const std::optional<double> rate = first ? exact_rate(chain, automaton) : std::nullopt;
    if (!rate || std::abs(*rate - *first) > 1e-9 * *first) {
      return std::nullopt;
    }
  }
  return first;
}

struct ExactRates {
  std::optional<double> real;
  std::optional<double> eager;
};

ExactRates exact_rates(const SolvableChain& solvable, const PolicySpec& policy,
                       const EvaluationOptions& options) {
  const chain::ExactModel* const model = model_of(policy);
  if (options.capacity >= solvable.chain.states) {
    // This shows that the policy starts. It will never have to evict.
    const Rates brief =
        simulate_on_chain(solvable.chain, options.capacity, policy, {.length = kShortestWalk});
    return {.real = 0, .eager = brief.eager ? std::optional(0.0) : std::nullopt};
  }
  const std::optional<std::string> setting = model ? setting_for(*model, policy) : std::nullopt;
  if (!setting) {
    return {};
  }
  if (model->is_optimal) {
    const bool is_known = options.optimum && options.optimum->is_tight();
    return {.real = is_known ? std::optional(options.optimum->rate()) : std::nullopt};
  }
  const chain::Problem problem{solvable.chain, solvable.times,
                               static_cast<uint32_t>(options.capacity), *setting};
  ExactRates rates;
  if (model->eager != nullptr) {
    rates.eager = exact_rate(solvable.chain, model->eager(problem));
    if (!rates.eager) {
      return {};
    }
  }
  rates.real = common_rate(solvable.chain, model->automata(problem));
  return rates;
}

}  // namespace

chain::Certificate find_optimum(const SolvableChain& solvable, uint64_t capacity) {
  return capacity >= solvable.chain.states ? chain::Certificate()
                                           : solve_optimal(solvable.chain, capacity)->certificate();
}

bool is_optimal(const PolicySpec& policy) {
  const chain::ExactModel* const model = model_of(policy);
  return model != nullptr && model->is_optimal;
}

Rates evaluate(const SolvableChain& solvable, const PolicySpec& policy,
               const EvaluationOptions& options) {
  ExactRates exact;
  try {
    exact = options.always_simulate ? ExactRates() : exact_rates(solvable, policy, options);
  } catch (const InputError& error) {
    throw InputError(fmt::format("cannot evaluate '{}': {}", policy.text, error.what()));
  }
  Rates rates = exact.real
                    ? Rates{{*exact.real}}
                    : simulate_on_chain(solvable.chain, options.capacity, policy, options.walk);
  if (exact.eager) {
    rates.eager = {*exact.eager};
  }
  return rates;
}

std::optional<double> Evaluations::ratio_to_optimum(const Rate& rate) const {
  return optimum ? ratio_of(rate.value, optimum->rate()) : std::nullopt;
}

Evaluations evaluate_all(const SolvableChain& solvable, std::span<const PolicySpec> policies,
                         const EvaluationOptions& options) {
  std::vector<Rates> rates(policies.size());
  std::vector<std::optional<PolicyFailure>> failures(policies.size());
  tbb::parallel_for(size_t{0}, policies.size(), [&](size_t at) {
    try {
      rates[at] = evaluate(solvable, policies[at], options);
    } catch (const InputError& error) {
      failures[at] = {error.what(), true};
    } catch (const Error& error) {
      failures[at] = {error.what()};
    }
  });
  Evaluations all{.optimum = options.optimum};
  for (size_t at = 0; at < policies.size(); ++at) {
    if (failures[at]) {
      all.failures.push_back(*failures[at]);
    } else {
      all.results.push_back({policies[at].text, rates[at]});
    }
  }
  return all;
}

}  // namespace mpager::sim
