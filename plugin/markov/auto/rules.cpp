#include "plugin/markov/auto/rules.hpp"

#include <limits>

#include "plugin/markov/gap_chain/index_rule.hpp"

namespace mpager::gap_chain {
namespace {

using chain::GapPosition;

// By how many octaves of the index a newcomer must beat the page it would displace, to be let in on
// the chain's word alone.
constexpr float kSureGain = 5;

void rank_by_index(const Model& model, std::span<Candidate> candidates) {
  for (Candidate& candidate : candidates) {
    candidate.score = index_score(model, candidate);
  }
}

// The index over the age, for programs whose phases change before the chain has learned them.
void rank_by_index_and_age(const Model& model, std::span<Candidate> candidates) {
  for (Candidate& candidate : candidates) {
    candidate.score =
        model.index(candidate.page) - GapPosition(model.age(candidate.page)).octaves();
  }
}

void rank_by_age(const Model& model, std::span<Candidate> candidates) {
  for (Candidate& candidate : candidates) {
    candidate.score = -static_cast<float>(model.age(candidate.page));
  }
}

// As in LIRS, a newcomer is as old as its request before last; as in TinyLFU, frequent pages hold
// their ground.
float reuse_score(const Model& model, const Candidate& candidate) {
  const GapRecord& record = model.record(candidate.page);
  auto age = static_cast<float>(model.age(candidate.page));
  if (candidate.newcomer) {
    age += record.last == 0 ? std::numeric_limits<float>::infinity()
                            : static_cast<float>(GapPosition::start_of(record.last));
  }
  const auto requests = static_cast<float>(record.uses + 1);
  return -age / (requests * requests);
}

// Keeps the pages that came first until others prove better. No model can know of a loop before it
// has come round, and by then any other rule has evicted its start.
void rank_by_reuse(const Model& model, std::span<Candidate> candidates) {
  const Candidate* weakest = nullptr;
  for (Candidate& candidate : candidates) {
    candidate.score = reuse_score(model, candidate);
    if (!candidate.newcomer && (weakest == nullptr || candidate.score < weakest->score)) {
      weakest = &candidate;
    }
  }
  if (weakest == nullptr) {
    return;
  }
  const float sure = model.index(weakest->page) + kSureGain;
  for (Candidate& candidate : candidates) {
    if (candidate.newcomer && model.index(candidate.page) > sure) {
      candidate.score = 0;
    }
  }
}

}  // namespace

constexpr std::array<Rule, kRuleCount> kRules{{{"first-come", rank_by_reuse},
                                               {"markov", rank_by_index},
                                               {"markov+lru", rank_by_index_and_age},
                                               {"lru", rank_by_age}}};

}  // namespace mpager::gap_chain
