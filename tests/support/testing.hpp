#pragma once

#include <doctest/doctest.h>

#include <filesystem>
#include <string>

#include "tests/support/files.hpp"

namespace mpager::testing {

// Counts the running test as skipped. With MPAGER_TEST_NO_SKIPS set, as in CI, it fails instead.
void skip(const std::string& reason);
// The same for missing reference data, which a clone may lack even in CI.
void skip_without_reference_data();

// For `--name`. Names are shared by all of a user's runs, and a run that is killed keeps its name
// for a moment, so each test has one of its own.
std::string unique_name();

}  // namespace mpager::testing

#define SKIP_UNLESS(condition, reason) \
  do {                                 \
    if (!(condition)) {                \
      ::mpager::testing::skip(reason); \
      return;                          \
    }                                  \
  } while (false)

#define NEEDS_REFERENCE_DATA(relative)                                           \
  do {                                                                           \
    if (!std::filesystem::exists(::mpager::testing::reference_path(relative))) { \
      ::mpager::testing::skip_without_reference_data();                          \
      return;                                                                    \
    }                                                                            \
  } while (false)
