#pragma once

#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"

// A snap has a /var/tmp of its own, so it cannot open the tests' pages.
#define NEEDS_BROWSER()                                                                   \
  SKIP_UNLESS(is_installed("chromium") && !std::filesystem::exists("/snap/bin/chromium"), \
              "chromium is not installed, or is a snap")
