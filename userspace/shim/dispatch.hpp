#pragma once

namespace mpager::shim {

// From now on, the redirected calls that matter reach their hooks.
void enable_hooks();
// Whether another copy of the shim has redirected this one's calls.
bool is_hooked_by_other_shim();

}  // namespace mpager::shim
