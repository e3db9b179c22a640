#include "common/chain/last_request.hpp"

#include <fmt/format.h>

#include <Eigen/LU>
#include <bit>
#include <map>

#include "common/base/error.hpp"

namespace mpager::chain {
namespace {

constexpr size_t kMaxSubsets = 4096;
constexpr size_t kMaxPages = 64;
// Below this, a chance is a rounded zero.
constexpr double kNegligible = 1e-13;

[[noreturn]] void refuse(size_t pages) {
  throw InputError(fmt::format(
      "finding the last of {} pages is too large a problem: it has up to 2^{} subsets, and the "
      "limit is {}",
      pages, pages, kMaxSubsets));
}

// The runs that have left one subset of the pages unrequested.
struct Stage {
  double chance = 0;
  std::vector<double> waits;  // by page: the mean further wait for it, times `chance`
};

// A wait for q is the wait for the subset's first page p, and then hitting(p, q). That is linear in
// the chances of each p, which are the result's first entries.
Eigen::VectorXd chances_of_being_first(const HittingTimes& times, std::span<const State> pages,
                                       std::span<const size_t> members, const Stage& stage) {
  const auto size = static_cast<Eigen::Index>(members.size());
  Eigen::MatrixXd system = Eigen::MatrixXd::Ones(size + 1, size + 1);
  Eigen::VectorXd known(size + 1);
  for (Eigen::Index q = 0; q < size; ++q) {
    for (Eigen::Index p = 0; p < size; ++p) {
      system(q, p) = times.hitting(pages[members[p]], pages[members[q]]);
    }
    known[q] = stage.waits[members[q]];
  }
  system(size, size) = 0;
  known[size] = stage.chance;
  return Eigen::PartialPivLU<Eigen::Ref<Eigen::MatrixXd>>(system).solve(known);
}

}  // namespace

std::vector<double> chances_of_being_last(const HittingTimes& times, State now,
                                          std::span<const State> pages) {
  if (pages.size() > kMaxPages) {
    refuse(pages.size());
  }
  std::map<uint64_t, Stage> stages;  // by mask, so that a subset comes after all its supersets
  const auto arrive = [&](uint64_t unrequested, State at, double chance) {
    Stage& stage = stages[unrequested];
    stage.chance += chance;
    stage.waits.resize(pages.size());
    for (size_t page = 0; page < pages.size(); ++page) {
      stage.waits[page] += chance * times.hitting(at, pages[page]);
    }
  };
  arrive(UINT64_MAX >> (kMaxPages - pages.size()), now, 1);

  std::vector<double> chances(pages.size());
  std::vector<size_t> members;
  for (size_t solved = 0; !stages.empty(); ++solved) {
    if (solved + stages.size() > kMaxSubsets) {
      refuse(pages.size());
    }
    const auto entry = stages.extract(std::prev(stages.end()));
    members.clear();
    for (uint64_t rest = entry.key(); rest != 0; rest &= rest - 1) {
      members.push_back(std::countr_zero(rest));
    }
    if (members.size() == 1) {
      chances[members[0]] = entry.mapped().chance;
      continue;
    }
    const Eigen::VectorXd first = chances_of_being_first(times, pages, members, entry.mapped());
    for (size_t place = 0; place < members.size(); ++place) {
      if (const double chance = first[static_cast<Eigen::Index>(place)]; chance > kNegligible) {
        arrive(entry.key() & ~(uint64_t{1} << members[place]), pages[members[place]], chance);
      }
    }
  }
  return chances;
}

}  // namespace mpager::chain
