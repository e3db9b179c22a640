#include "common/base/size.hpp"

#include "common/base/error.hpp"
#include "tests/support/testing.hpp"

using namespace mpager;

TEST_CASE("size: units are powers of 1024 in any letter case") {
  CHECK(parse_size("4096") == 4096);
  CHECK(parse_size("256M") == 256 * kMiB);
  CHECK(parse_size("1.5g") == 1536 * kMiB);
  CHECK(parse_size("64MiB") == 64 * kMiB);
  CHECK(parse_size("64mb") == 64 * kMiB);
  CHECK(parse_size("8 KiB") == 8192);
}

TEST_CASE("size: anything else is refused") {
  for (const char* text : {"", "M", "-1M", "1.5", "1,5G", "1e3", "12X", "1.2.3M", "nan", "9999P"}) {
    CAPTURE(text);
    CHECK_THROWS_AS(parse_size(text), InputError);
  }
}

TEST_CASE("size: printing picks the largest unit") {
  CHECK(format_size(12) == "12 B");
  CHECK(format_size(64 * kMiB) == "64 MiB");
  CHECK(format_size(1536 * kMiB) == "1.5 GiB");
}
