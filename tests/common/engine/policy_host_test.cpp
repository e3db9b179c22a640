#include "common/policy/policy_host.hpp"

#include <array>
#include <functional>

#include "common/base/error.hpp"
#include "plugin/support/policy.hpp"
#include "tests/common/engine/fake_pager.hpp"
#include "tests/support/process.hpp"

using namespace mpager;
using namespace mpager::testing;

namespace {

std::string refusal(const std::string& spec) {
  try {
    parse_policy_spec(spec);
  } catch (const InputError& error) {
    return error.what();
  }
  return "";
}

void compile(const std::string& source, const std::string& library, const std::string& option) {
  const Outcome outcome = run({"cc", "-shared", "-fPIC", "-I", source_path("common/include"),
                               option, source, "-o", library});
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
}

PageId evict_one(PolicyHost& host) {
  PageId victim = kNoPage;
  host.evict({sizeof(mpager_eviction), 1, 1, kNoPage, kNoPage}, &victim);
  return victim;
}

// Hands everything to the inner policy that its parameter names.
class Delegator : public plugin::Policy<> {
 public:
  explicit Delegator(mpager_host& host) : Policy(host) {
    const mpager_inner_options options{sizeof options, param(0).text, host.capacity};
    inner_ = host.open_inner(&host, &options);
  }

  void admit(const mpager_requests& misses) { inner_->admit(inner_, &misses); }
  void access(const mpager_requests& hits) { inner_->admit(inner_, &hits); }  // wrong on purpose
  uint32_t evict(const mpager_eviction& ask, std::span<PageId> victims) {
    return inner_->evict(inner_, &ask, victims.data());
  }
  void remove(PageId /*page*/) { throw std::runtime_error("it cannot forget"); }

 private:
  mpager_inner* inner_;
};

// Evicts the page that was the newest at its latest refit, or page 0 before any.
class Counter : public plugin::Policy<> {
 public:
  using Policy::Policy;

  void admit(PageId /*page*/) {
    ++admitted_;
    host().request_refit(&host());
  }
  PageId evict() { return table<PageId>() != nullptr ? *table<PageId>() - 1 : 0; }
  void remove(PageId /*page*/) {}
  std::unique_ptr<PageId> snapshot() { return std::make_unique<PageId>(admitted_); }
  static std::unique_ptr<PageId> refit(PageId& count) { return std::make_unique<PageId>(count); }

 private:
  PageId admitted_ = 0;
};

template <typename T>
PolicySpec spec_of(const std::string& parameter = "") {
  return {"test",
          std::make_shared<mpager_policy>(plugin::make_policy<T>({"test", ""})),
          {{.text = parameter}}};
}

constexpr std::array<PageId, 3> kThreePages{0, 1, 2};

}  // namespace

TEST_CASE("spec: parameters take their defaults, or what is given") {
  const std::string example = build_path("plugin/example/chances.so");
  CHECK(parse_policy_spec(example).values.at(0).integer == 3);
  CHECK(parse_policy_spec(example + ":most=255").values.at(0).real == 255);
  const PolicySpec spec = parse_policy_spec(unruly("gate=7:fault=no-victim"));
  CHECK(spec.values.at(0).integer == 2);
  CHECK(spec.values.at(0).text == "no-victim");
  CHECK(spec.values.at(1).integer == 7);
}

TEST_CASE("spec: a mistake is named, with the nearest valid word") {
  CHECK(contains(refusal("clok"), "did you mean 'clock'"));
  CHECK(contains(refusal("LRU"), "did you mean 'lru'"));
  CHECK(contains(refusal("mine.so"), "did you mean './mine.so'"));
  CHECK(contains(refusal(""), "there is no policy ''"));
  CHECK(contains(refusal("lru:depth=1"), "has no parameters"));
  CHECK(contains(refusal(unruly("fualt=none")), "did you mean 'fault'"));
  CHECK(contains(refusal(unruly("fault")), "needs a value"));
  CHECK(contains(refusal(unruly("fault=nope")), "one of none|"));
  CHECK(contains(refusal(unruly("gate=1:gate=2")), "given twice"));
  for (const char* value : {"", "1.5", "-2", "65536", "nan", "1e2", "3x"}) {
    CAPTURE(value);
    CHECK(
        contains(refusal(unruly(std::string("gate=") + value)), "a whole number from -1 to 65535"));
  }
}

TEST_CASE("registry: a plugin that is rebuilt at the same path loads afresh") {
  const ScratchDir folder;
  std::filesystem::create_directory(folder / "a:b");
  const std::string library = folder / "a:b/mine.so";
  const std::string source = source_path("tests/plugins/unruly.c");
  compile(source, library, "-DUNRULY_NAME=\"first\"");
  const PolicySpec first = parse_policy_spec(library + ":gate=1");
  // The loader never lets go of this one.
  compile(source, library, "-Wl,-z,nodelete");
  CHECK(std::string(find_policy(library)->name) == "unruly");
  compile(source, library, "-DUNRULY_NAME=\"third\"");
  CHECK(std::string(find_policy(library)->name) == "third");
  CHECK(std::string(first.policy->name) == "first");
}

TEST_CASE("registry: what is not a usable plugin is refused by name") {
  const ScratchDir folder;
  const std::string library = folder / "mine.so";
  CHECK(contains(refusal(library), "mine.so': No such file"));
  CHECK(contains(refusal(folder.path()), "not a file"));
  write_file(library, "int main() {}");
  CHECK(contains(refusal(library), "cc -shared"));
  write_file(library, read_file(build_path("tests/plugins/unruly.so")).substr(0, 5000));
  CHECK(contains(refusal(library), "cut short"));

  compile(source_path("tests/plugins/unruly.c"), library, "-DUNRULY_ABI=MPAGER_POLICY_ABI+1");
  CHECK(contains(refusal(library), "mine.so' was built for plugin ABI 2"));
  write_file(folder / "mine.c", "int unrelated;");
  compile(folder / "mine.c", library, "-w");
  CHECK(contains(refusal(library), "exports no policy"));
  write_file(folder / "mine.c",
             "#include <mpager/policy.h>\n"
             "static const struct mpager_policy table = {1, sizeof table, \"bare\"};\n"
             "MPAGER_POLICY(table);");
  compile(folder / "mine.c", library, "-w");
  CHECK(contains(refusal(library), "lacks 'init'"));
}

TEST_CASE("host: an inner policy chooses for its owner") {
  PolicyHost host(spec_of<Delegator>("fifo"), {.capacity = 3});
  host.admit(make_requests(kThreePages, 0));
  CHECK(evict_one(host) == 0);
  CHECK(evict_one(host) == 1);
  CHECK(host.resident() == 1);
  CHECK_FALSE(host.failed());
}

TEST_CASE("host: an owner fails with its inner policy, by misusing it, or by throwing") {
  const auto failure = [](const std::string& inner,
                          const std::function<void(PolicyHost&)>& action) {
    PolicyHost host(spec_of<Delegator>(inner), {.capacity = 3});
    host.admit(make_requests(kThreePages, 0));
    action(host);
    return host.failure();
  };
  CHECK(contains(failure("fifi", evict_one), "did you mean 'fifo'"));
  CHECK(contains(failure("belady", evict_one), "must see the future"));
  CHECK(
      contains(failure(unruly("fault=no-victim"), evict_one), "failed: evict returned no victim"));
  CHECK(
      contains(failure("lru", [](PolicyHost& host) { host.access(make_requests(kThreePages, 3)); }),
               "already resident"));
  CHECK(failure("lru", [](PolicyHost& host) { host.remove(0); }) == "it cannot forget");
}

TEST_CASE("host: a refit follows its hook in the simulator, and waits for a live host") {
  PolicyHost simulated(spec_of<Counter>(), {.capacity = 3});
  simulated.admit(make_requests(kThreePages, 0));
  CHECK(evict_one(simulated) == 2);

  PolicyHost live(spec_of<Counter>(), {.capacity = 3, .flags = MPAGER_HOST_LIVE});
  live.admit(make_requests(kThreePages, 0));
  const std::shared_ptr<RefitJob> job = live.start_refit();
  REQUIRE(job);
  live.adopt_tables();
  CHECK(evict_one(live) == 0);
  job->run([] {});
  live.adopt_tables();
  CHECK(evict_one(live) == 2);
  CHECK(live.refits() == 1);
}
