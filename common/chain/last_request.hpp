#pragma once

#include <span>
#include <vector>

#include "common/chain/hitting_times.hpp"

namespace mpager::chain {

// For each page, the chance that after `now` it is the last of them to be requested. The work grows
// with the subsets of the pages that can be left unrequested: all 2^k on a dense chain, but few on
// a ring. Throws InputError beyond 4096 subsets or 64 pages.
std::vector<double> chances_of_being_last(const HittingTimes& times, State now,
                                          std::span<const State> pages);

}  // namespace mpager::chain
