#include "common/trace/trace.hpp"

#include <random>

#include "common/base/error.hpp"
#include "common/trace/recorder.hpp"
#include "mpager/policy.h"
#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"

using namespace mpager;
using namespace mpager::testing;
using namespace mpager::trace;
using namespace std::string_literals;

namespace {

using Ids = std::vector<uint64_t>;

Trace read_bytes(const std::string& contents, const ReadOptions& options = {}) {
  const ScratchDir folder;
  write_file(folder / "trace", contents);
  return read_trace(folder / "trace", options);
}

Ids ids_of(const Trace& trace) {
  Ids ids;
  for (const uint32_t page : trace.requests) {
    ids.push_back(trace.page_numbers[page]);
  }
  return ids;
}

Ids ids_in(const std::string& contents, const ReadOptions& options = {}) {
  return ids_of(read_bytes(contents, options));
}

std::string refusal(const std::string& contents, const ReadOptions& options = {}) {
  try {
    read_bytes(contents, options);
  } catch (const InputError& error) {
    return error.what();
  }
  return "";
}

Ids random_ids(size_t count) {
  std::mt19937_64 random(count);
  Ids ids(count);
  for (uint64_t& id : ids) {
    id = random() >> random() % 64;
  }
  return ids;
}

std::string as_lines(const Ids& ids, const char* ending) {
  std::string text;
  for (const uint64_t id : ids) {
    text += std::to_string(id) + ending;
  }
  return text;
}

std::string recording_of(const Ids& page_numbers) {
  const ScratchDir folder;
  Recorder recorder(folder / "recording");
  recorder.note_settings({.budget = 10, .capacity = 9, .batch = 2});
  for (const uint64_t number : page_numbers) {
    recorder.admit(number % 1000, number, true, 0);
    recorder.note(EventKind::kRemove, number % 1000);
  }
  recorder.finish();
  return read_file(folder / "recording");
}

}  // namespace

TEST_CASE("trace: text is read as its author meant") {
  const Ids ids{0, 7, UINT64_MAX, 7};
  CHECK(ids_in("0\n7\n18446744073709551615\n7\n") == ids);
  CHECK(ids_in("\xef\xbb\xbf# pages\r\n0\r\n*\r\n\r\n 007\t\r\n18446744073709551615\r7") == ids);
  CHECK(ids_in("\"0\"\n7,\n") == Ids{0, 7});
  CHECK(ids_in("0\n7\nnonsense\n", {.limit = 2}) == Ids{0, 7});
  CHECK(read_bytes("9\n4\n9\n").requests == std::vector<uint32_t>{0, 1, 0});
  const Ids many = random_ids(50000);
  CHECK(ids_in(as_lines(many, "\n")) == many);
  CHECK(contains(refusal(as_lines(many, "\r\n") + "x"), "line 50001:"));
}

TEST_CASE("trace: bad text is refused with its line and the cause") {
  CHECK(contains(refusal(""), "no requests"));
  CHECK(contains(refusal("*\n\n"), "no requests"));
  CHECK(contains(refusal("1\r\n\r\n-2\r\n"), "line 3: '-2' is not a decimal id"));
  CHECK(contains(refusal("1\n#N/A\n"), "line 2"));
  CHECK(contains(refusal("1\n#DIV/0!\n"), "line 2"));
  CHECK(contains(refusal("1,2\n"), "--id-column"));
  CHECK(contains(refusal("1\n3\n1 2\n4\n"), "line 3"));
  CHECK(contains(refusal("1.000\n"), "not a decimal id"));
  CHECK(contains(refusal("18446744073709551616\n"), "above the largest id"));
  CHECK(contains(refusal("\xff\xfe\x31\0\n"s), "UTF-16"));
  CHECK(contains(refusal("\1\0\0\0"s), "--format"));
  CHECK(contains(refusal(std::string(99, '\n') + "\x1b[2J\n"), "'\\x1b[2J'"));
  CHECK(contains(refusal(std::string(1 << 20, '0')), "too long"));
  CHECK(contains(refusal("1\n", {.format = "u64"}), "u32le"));
  CHECK_THROWS_AS(read_trace("/"), InputError);
  CHECK_THROWS_AS(read_trace("/no/such/file"), InputError);
}

TEST_CASE("trace: raw ids come in either byte order") {
  CHECK(ids_in("\1\0\0\0\0\0\0\2"s, {.format = "u32le"}) == Ids{1, 2 << 24});
  CHECK(ids_in("\1\0\0\0\0\0\0\2"s, {.format = "u32be"}) == Ids{1 << 24, 2});
  CHECK(contains(refusal("\1\0\0\0\0\0"s, {.format = "u32le"}), "ends 2 bytes into"));
}

TEST_CASE("trace: compression is known by content, and its damage is noticed") {
  const Ids ids = random_ids(20000);
  Ids twice = ids;
  twice.insert(twice.end(), ids.begin(), ids.end());
  for (const std::string tool : {"gzip", "xz", "zstd"}) {
    CAPTURE(tool);
    SKIP_UNLESS(is_installed(tool), tool + " is not installed");
    const std::string packed = run({tool, "-1"}, as_lines(ids, "\n")).out;
    CHECK(ids_in(packed) == ids);
    CHECK(ids_in(packed + packed) == twice);
    CHECK(contains(refusal(packed.substr(0, packed.size() - 2)), tool + " data is cut short"));
    std::string damaged = packed;
    damaged[damaged.size() / 2] ^= 1;
    CHECK(refusal(damaged) != "");
    CHECK(contains(refusal(run({tool}, "").out), "no requests"));
  }
}

TEST_CASE("recording: what is written is read back") {
  const Ids ids = random_ids(20000);
  const std::string bytes = recording_of(ids);
  const Trace trace = read_bytes(bytes);
  CHECK(ids_of(trace) == ids);
  CHECK(trace.page_numbers.size() == ids.size());
  CHECK(trace.warnings.empty());
  CHECK(trace.recording.value_or(Recording()).peak_pages == 1);
  CHECK(read_bytes(bytes, {.limit = 5}).requests.size() == 5);
}

TEST_CASE("recording: one that is cut short opens up to its last whole block") {
  const Ids ids = random_ids(20000);
  const std::string bytes = recording_of(ids);
  const size_t last_frame = bytes.rfind("\x28\xb5\x2f\xfd");
  size_t longest = 0;
  for (const size_t length : {bytes.size() / 2, last_frame, last_frame + 2, bytes.size() - 1}) {
    CAPTURE(length);
    const Trace trace = read_bytes(bytes.substr(0, length));
    REQUIRE(trace.warnings.size() == 1);
    CHECK(contains(trace.warnings[0], "cut short"));
    CHECK(trace.requests.size() >= std::exchange(longest, trace.requests.size()));
    CHECK(ids_of(trace) == Ids(ids.begin(), ids.begin() + longest));
  }
  CHECK(longest > ids.size() * 3 / 4);
  CHECK(contains(refusal(bytes.substr(0, 100)), "before its first whole block"));
}

TEST_CASE("recording: damage and newer versions are refused") {
  std::string bytes = recording_of(random_ids(20000));
  bytes[bytes.size() / 2] ^= 1;
  CHECK(contains(refusal(bytes), "damaged"));
  CHECK(contains(refusal("MPAGEREC\2"), "version 2"));
  CHECK(contains(refusal("1\n", {.format = "recording"}), "not a recording"));
  CHECK(contains(refusal("MPAGEREC\1\xff\xff\xff\xff"), "too long"));
  CHECK(contains(refusal("MPAGEREC\1\2\0\0\0\2\0"s), "lacks its settings"));
  CHECK(contains(refusal("MPAGEREC\1\2\0\0\0\5\1"s), "ends inside an event"));
  CHECK(contains(refusal("MPAGEREC\1\5\0\0\0\5\0\0\0\0"s), "out of range"));
  CHECK(contains(refusal("MPAGEREC\1\1\0\0\0\x0f"s), "unknown kind"));
}

TEST_CASE("recording: the sample of version 1 still means what it did") {
  const Trace trace = read_trace(source_path("tests/data/recording-v1.mpr"));
  const Recording recording = trace.recording.value_or(Recording());
  CHECK(ids_of(trace) == Ids{4096, 4097, 4096, 77});
  CHECK(recording.settings == std::vector<EngineSettings>{{256, 248, 4, 16}, {512, 496, 8, 16}});
  std::vector<std::array<uint32_t, 3>> events;
  events.reserve(recording.events.size());
  for (const RecordedEvent& event : recording.events) {
    events.push_back({static_cast<uint32_t>(event.kind), event.subject, event.flags});
  }
  CHECK(events == std::vector<std::array<uint32_t, 3>>{{5, 0, 0},
                                                       {0, 0, 0},
                                                       {0, 1, 0},
                                                       {1, 2, MPAGER_REQUEST_PREFETCHED},
                                                       {3, 0, 0},
                                                       {2, 0, 0},
                                                       {4, 1, 0},
                                                       {5, 1, 0},
                                                       {0, 3, 0},
                                                       {8, 2, 0},
                                                       {8, 2, 0}});
  CHECK(trace.warnings == std::vector<std::string>{"the pager lost some events while it recorded"});
}

TEST_CASE("recording: a file that cannot be written is an error at once") {
  CHECK_THROWS_AS(Recorder("/no/such/folder/recording"), InputError);
  CHECK_THROWS_AS(Recorder("/dev/full"), InputError);
}
