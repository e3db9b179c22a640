#include "sim/chain/file/chain_file.hpp"

#include <filesystem>

#include "common/base/error.hpp"
#include "common/input/compression.hpp"
#include "tests/support/testing.hpp"

namespace mpager::sim {
namespace {

using namespace std::string_literals;

chain::Chain read_chain_text(const std::string& text) {
  const testing::ScratchDir scratch;
  testing::write_file(scratch / "chain", text);
  return read_chain_file(scratch / "chain");
}

std::string refusal_of(const std::string& text) {
  try {
    read_chain_text(text);
  } catch (const InputError& error) {
    return error.what();
  }
  return "accepted";
}

TEST_CASE("chain file: one matrix, as different tools write it") {
  for (const char* text : {
           R"({"name": "x", "P": [[0, 1], [0.25, 0.75]]})",
           "[[0, 1], [0.25, 0.75]]",
           "```json\n// a note\n{\"P\": [[0, 1], [0.25, 0.75]]}\n```\n",
           "0,1\n0.25,0.75\n",
           "from,b,a\na,1,0\nb,0.75,0.25\n",
           "A chain\nb,a,from,note\n1,0,a,ok\n0.75,0.25,b\n",
           "from,\"b; c\",a\na,1,0\n\"b; c\",0.75,0.25\n",
           "from,b; c,a|1\na|1,1,0\nb; c,0.75,0.25\n",
           "from;b,c,d;a,e,f\na,e,f;1;0\nb,c,d;0,75;0,25\n",
           "\"b;c\" \"a\"\n\"a\" 1 0\n\"b;c\" 0.75 0.25\n",
           R"({"a": {"P": [[1]]}, "P": [[0, 1], [0.25, 0.75]], "b": [[null], "P"]})",
           "b a\na 1 0\nb 0.75 0.25\n",
           ",10,2\n10,0.75,0.25\n2,1,0\n",
           "\uFEFF0, 1\r\n\r\n0.25, 0.75",
           "# saved by numpy\n0.0e+00  1.0e+00\n2.5e-01  7.5e-01\n",
           "sep=;\n0;1;\n0,25;0,75;\n",
           "0\t100%\n25%\t75%\n",
           "0,1\n0,1\n0.25,0.75\n",
           ",0,1\n0,0,1\n1,0.25,0.75\n",
           "\"\",\"a\",\"b\"\n\"a\",0,1\n\"b\",\"0,25\",\"0,75\"\n",
       }) {
    CAPTURE(std::string(text));
    CHECK(read_chain_text(text).transitions == std::vector<double>{0, 1, 0.25, 0.75});
  }
  CHECK(read_chain_text("\xFF\xFE"
                        "1\0\n\0"s)
            .states == 1);
  CHECK(read_chain_text("from,A,B,C\na,0,1,0\nb,0,0,1\nc,1,0,0\n").states == 3);
  CHECK(read_chain_text(trace::compressed_for("a.gz", "0,1\n1,0\n")).states == 2);
}

TEST_CASE("chain file: a later version is refused, but another tool's version is ignored") {
  CHECK(testing::contains(refusal_of(R"({"mpager_format": 2, "P": [[1]]})"), "the latest is 1"));
  CHECK(refusal_of(R"({"mpager_format": 1, "version": 7, "P": [[1]]})") == "accepted");
}

TEST_CASE("chain file: rounded rows are rescaled") {
  CHECK(read_chain_text("0.33,0.33,0.33\n1,0,0\n1,0,0\n").transitions[0] ==
        doctest::Approx(1.0 / 3));
}

TEST_CASE("chain file: a refusal names the cause") {
  std::string too_wide;
  for (int column = 0; column < 3000; ++column) {
    too_wide += "0,";
  }
  const std::pair<std::string, std::string> cases[] = {
      {"", "no matrix"},
      {"0,1\n0.5,x\n", "line 2, column 2"},
      {"# cut short\n0,1\n0.2", "line 3 has 1"},
      {"0.5,0.5,0\n1,0,0\n", "not square"},
      {",a,b,c\na,0,0.995,0.005\nb,1,0,0\n", "not square"},
      {"from,B,A\na,1,0\nb,0.75,0.25\n", "line 2: 'a' heads another column"},
      {"0,1\n0.5,0.4\n", "state 1 sums to 0.9"},
      {"-0.5,1.5\n0,1\n", "P[0][0] is -0.5"},
      {"#DIV/0!,1\n0,1\n", "line 1, column 1"},
      {"nan,1\n0,1\n", "P[0][0] is nan"},
      {R"({"P": [[0, 1], [1, 0])", "invalid JSON"},
      {R"({"Q": [[1]]})", "under \"P\""},
      {R"({"P": [[null]]})", "JSON null"},
      {"\x1F\x8B\0\0"s, "not text"},
      {too_wide, "limit of 2048"},
  };
  for (const auto& [text, cause] : cases) {
    const std::string message = refusal_of(text);
    CHECK_MESSAGE(testing::contains(message, cause), message);
  }
  CHECK_THROWS_AS(read_chain_file("/nonexistent/chain.json"), InputError);
}

// Each file goes on with bytes that are no text, so a reader that got that far would say so.
TEST_CASE("chain file: one past the limits is refused before its end is read") {
  const auto repeated = [](const std::string& part, size_t bytes) {
    std::string text;
    while (text.size() < bytes) {
      text += part;
    }
    return text + '\0';
  };
  const std::pair<std::string, std::string> cases[] = {
      {repeated("[", 2 << 20), "holds a JSON array"},
      {R"({"notes": )" + repeated("[", 2 << 20), "nested more than 64"},
      {R"({"notes": ")" + repeated(std::string(999, 'a'), 19 << 20), "more than 16 MiB"},
      {"[[" + repeated("0,", 2 << 20), "limit of 2048"},
      {"[" + repeated("[1],", 2 << 20), "limit of 2048"},
      {repeated("0,1\n", 2 << 20), "limit of 2048"},
      {repeated("0,", 5 << 20), "too long"},
  };
  for (const auto& [text, cause] : cases) {
    const std::string message = refusal_of(text);
    CHECK_MESSAGE(testing::contains(message, cause), message);
  }
  const testing::ScratchDir scratch;
  testing::write_file(scratch / "huge", "");
  std::filesystem::resize_file(scratch / "huge", 129 << 20);
  CHECK_THROWS_WITH(read_chain_file(scratch / "huge"), doctest::Contains("limit of 128 MiB"));
}

}  // namespace
}  // namespace mpager::sim
