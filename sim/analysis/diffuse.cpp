#include "sim/analysis/diffuse.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>
#include <random>

#include "common/base/error.hpp"
#include "sim/replay/replay.hpp"

namespace mpager::sim {
namespace {

// Each request looks at every page.
constexpr uint64_t kMostPages = 1 << 16;

uint64_t count_pages(const DiffuseOptions& options) {
  if (!(options.epsilon >= 1.0 / kMostPages && options.epsilon <= 1)) {
    throw InputError(fmt::format("--epsilon must be from 1/{} to 1", kMostPages));
  }
  constexpr double kRounding = 1e-9;
  const auto least = static_cast<uint64_t>(std::ceil(1 / options.epsilon - kRounding));
  const uint64_t pages = options.pages != 0 ? options.pages : least + options.capacity;
  if (pages < least || std::max(pages, options.capacity) > kMostPages) {
    throw InputError(fmt::format("the adversary needs {} to {} pages, and a capacity within that",
                                 least, kMostPages));
  }
  return pages;
}

// The page at this place among the absent ones and then the residents.
PageId page_at_rank(const Replay& replay, uint64_t pages, uint64_t rank) {
  for (const bool resident : {false, true}) {
    for (PageId page = 0; page < pages; ++page) {
      if (replay.is_resident(page) == resident && rank-- == 0) {
        return page;
      }
    }
  }
  return pages - 1;
}

}  // namespace

void play_diffuse_adversary(const PolicySpec& policy, const DiffuseOptions& options,
                            const std::function<void(uint32_t page)>& emit) {
  std::vector<uint64_t> page_numbers(count_pages(options));
  std::iota(page_numbers.begin(), page_numbers.end(), 0);
  const std::unique_ptr<Replay> replay =
      Replay::start({page_numbers}, policy, {.capacity = options.capacity, .seed = options.seed});
  std::mt19937_64 random(options.seed);
  for (uint64_t time = 0; time < options.length; ++time) {
    const double draw = static_cast<double>(random() >> 11) * 0x1p-53;
    const PageId page =
        page_at_rank(*replay, page_numbers.size(), static_cast<uint64_t>(draw / options.epsilon));
    replay->serve({&page, 1});
    emit(page);
  }
}

}  // namespace mpager::sim
