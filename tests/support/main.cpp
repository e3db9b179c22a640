// The test runner: doctest, plus skips decided at run time and a deadline for every test.
#define DOCTEST_CONFIG_IMPLEMENT
#include <fmt/format.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <cstring>
#include <set>

#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

// doctest::timeout(seconds) on a test replaces this.
constexpr unsigned kDefaultDeadlineSeconds = 180;

const char* running_test = "";
bool skipping = false;
int passed = 0;
int failed = 0;
int skipped = 0;
std::string failures;  // repeated at the end, where a long log is read

void abandon_hung_test(int /*signal*/) {
  for (const char* part : {"\ntimed out: ", running_test, "\n"}) {
    if (::write(STDERR_FILENO, part, std::strlen(part)) < 0) {
      break;
    }
  }
  ::_exit(1);
}

// A reason of several lines is given whole only once.
void note_skip(const std::string& reason) {
  static std::set<std::string> given;
  skipping = true;
  fmt::print("skipped: {}: {}\n", running_test,
             given.insert(reason).second ? reason : reason.substr(0, reason.find(":\n")));
}

void note_failure(std::string_view what) {
  failures += fmt::format("failed: {}: {:.300}\n", running_test, what);
}

struct Tally : doctest::IReporter {
  explicit Tally(const doctest::ContextOptions& /*options*/) {}

  void test_case_start(const doctest::TestCaseData& test) override {
    running_test = test.m_name;
    skipping = false;
    std::fflush(stdout);
    ::alarm(test.m_timeout > 0 ? static_cast<unsigned>(test.m_timeout) : kDefaultDeadlineSeconds);
  }
  void test_case_end(const doctest::CurrentTestCaseStats& stats) override {
    ::alarm(0);
    ++(!stats.testCaseSuccess ? failed : skipping ? skipped : passed);
  }
  void test_case_exception(const doctest::TestCaseException& thrown) override {
    note_failure(thrown.error_string.c_str());
  }
  void log_assert(const doctest::AssertData& check) override {
    if (check.m_failed) {
      note_failure(fmt::format("{}:{}: {} as {}", check.m_file, check.m_line, check.m_expr,
                               check.m_decomp.c_str()));
    }
  }
  void log_message(const doctest::MessageData& message) override {
    if ((message.m_severity & doctest::assertType::is_warn) == 0) {
      note_failure(message.m_string.c_str());
    }
  }

  void report_query(const doctest::QueryData&) override {}
  void test_run_start() override {}
  void test_run_end(const doctest::TestRunStats&) override {}
  void test_case_reenter(const doctest::TestCaseData&) override {}
  void subcase_start(const doctest::SubcaseSignature&) override {}
  void subcase_end() override {}
  void test_case_skipped(const doctest::TestCaseData&) override {}
};

REGISTER_LISTENER("tally", 1, Tally);

}  // namespace

void skip(const std::string& reason) {
  if (std::getenv("MPAGER_TEST_NO_SKIPS") != nullptr) {
    FAIL("this test may not be skipped here: " << reason);
  }
  note_skip(reason);
}

std::string unique_name() {
  const std::string_view test = doctest::getContextOptions()->currentTest->m_name;
  return "test-" + std::to_string(::getpid()) + "-" +
         std::to_string(std::hash<std::string_view>()(test) % 100'000);
}

void skip_without_reference_data() { note_skip("the reference data is not here"); }

}  // namespace mpager::testing

int main(int argc, char** argv) {
  using namespace mpager::testing;
  std::signal(SIGALRM, abandon_hung_test);
  const int status = doctest::Context(argc, argv).run();
  fmt::print("{}{} passed, {} failed, {} skipped\n", failures, passed, failed, skipped);
  return status;
}
