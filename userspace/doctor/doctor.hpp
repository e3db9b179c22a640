#pragma once

#include <string>

namespace mpager {

// Tries all that `run` and regions need, and prints a line for each. True if `run` can work. Under
// sudo, the process gives up root as `run` would. It never asks for a password.
// With a URL, its servers take the folder's place.
bool examine_machine(const std::string& store_directory, const std::string& store_url);

}  // namespace mpager
