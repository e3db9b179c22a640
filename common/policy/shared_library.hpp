#pragma once

#include <memory>
#include <string>

namespace mpager {

// Returns dlopen's handle for a private copy of a plugin's file. The original may then be rebuilt
// or overwritten, and loading its path again gives the new code. Throws InputError.
std::shared_ptr<void> load_shared_library(const std::string& path);

}  // namespace mpager
