#pragma once

#include "common/engine/engine.hpp"

namespace mpager {

inline constexpr const char* kRefitThreadName = "mpager-refit";

// Runs refits one after another on a niced oneTBB worker. Each executor has an arena of its own, so
// a refit that never ends holds up no other executor. No thread starts before the first refit.
RefitExecutor make_refit_worker();

}  // namespace mpager
