#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "mpager/policy.h"

namespace mpager {

// A checked ops table of this host's size. A plugin's code stays loaded while any copy lives.
using PolicyHandle = std::shared_ptr<const mpager_policy>;

// In order of name.
std::vector<PolicyHandle> builtin_policies();

// A built-in policy or, if the name contains '/', a plugin as its file is now. Throws InputError.
PolicyHandle find_policy(const std::string& name);

std::span<const mpager_param> params_of(const mpager_policy& policy);

// True if it runs in a pager with no further input.
bool is_live(const mpager_policy& policy);

}  // namespace mpager
