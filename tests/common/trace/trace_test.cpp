#include "common/trace/trace.hpp"

#include <random>

#include "common/base/error.hpp"
#include "common/engine/recorder.hpp"
#include "common/input/compression.hpp"
#include "common/trace/convert.hpp"
#include "mpager/policy.h"
#include "tests/common/trace/reading.hpp"
#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"

using namespace mpager;
using namespace mpager::testing;
using namespace mpager::trace;
using namespace std::string_literals;

namespace {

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
  CHECK(ids_in("id\n1\u00a0234\n5\u202f000\u202f000\n") == Ids{1234, 5000000});
  CHECK(ids_in("```csv\n0\n7\n```\n") == Ids{0, 7});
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

TEST_CASE("trace: ids are decimal, hexadecimal or strings, and doubt names the flag") {
  CHECK(ids_in("0x10\n16\n0XfF\n") == Ids{16, 16, 255});
  CHECK(ids_in("00ab\n00AB\n0100\n") == Ids{0xab, 0xab, 0x100});
  CHECK(ids_in("10\n20\n", {.ids = "hex"}) == Ids{16, 32});
  CHECK(ids_in("7.0\n+7\n\"7,000\"\n") == Ids{7, 7, 7000});
  CHECK(ids_in("home\nabout\npage\nhome\n") == Ids{0, 1, 2, 0});
  CHECK(ids_in("key\na\nb\na\n") == Ids{0, 1, 0});
  CHECK(ids_in("7\n007\nx\n#y\n", {.ids = "string"}) == Ids{0, 1, 2, 3});
  CHECK(ids_in("\xff\xfe\x31\0\r\0\n\0\x32\0"s) == Ids{1, 2});
  CHECK(contains(refusal("1\n2\nabc\n3\n"), "line 3: 'abc' is not a decimal id; give --ids hex"));
  CHECK(contains(refusal("1\nx\ny\n"), "--ids string"));
  CHECK(contains(refusal("x\ny\n#z\n"), "line 3"));
  CHECK(contains(refusal("1.23E+11\n1.24E+11\n"), "line 1"));
  CHECK(ids_in("4.966000000000000000e+03\n0.000000000000000000e+00\n5E+00\n1.20E+02\n") ==
        Ids{4966, 0, 5, 120});
  for (const std::string inexact : {"1.25e+01", "1e+01", "9.007199254740992000e+15", "e+00"}) {
    CHECK(contains(refusal("1\n2\n" + inexact + "\n"), "line 3"));
  }
  CHECK(contains(refusal("9007199254740993.0\n"), "line 1"));
  CHECK(contains(refusal("{\"id\":1}\n{\"id\":2}\n"), "line 1"));
}

TEST_CASE("trace: one line of ids is a list") {
  CHECK(ids_in("1 2 3 1") == Ids{1, 2, 3, 1});
  CHECK(ids_in("# a list\n[1, 2, 3]\n") == Ids{1, 2, 3});
  CHECK(ids_in("A B C A\n") == Ids{0, 1, 2, 0});
  CHECK(ids_in("1 2\n3,4\n", {.format = "list"}) == Ids{1, 2, 3, 4});
  const Ids many = random_ids(50000);
  CHECK(ids_in(as_lines(many, " ")) == many);
  CHECK(contains(refusal("1 2\n3  x\n", {.format = "list"}), "item 4"));
  CHECK(refusal("not a trace\n") != "");
}

TEST_CASE("trace: a table's columns go by name or number") {
  CHECK(ids_in("time,Page ID\n1,5\n2,6\n") == Ids{5, 6});
  CHECK(ids_in("# time,id\n1,A\n2,B\n3,A\n") == Ids{0, 1, 0});
  CHECK(ids_in("#id\nA\nB\nA\n") == Ids{0, 1, 0});
  CHECK(ids_in("sep=;\nExport\n\nid;note\n5;\"a;\n\"\"b\"\n;\n6;c\nid;note\n7;d\n") ==
        Ids{5, 6, 7});
  CHECK(ids_in("when\twhat\n1\t5\n", {.id_column = "what"}) == Ids{5});
  CHECK(ids_in("1 5\n2  6\n", {.id_column = "2"}) == Ids{5, 6});
  CHECK(ids_in("1:5\n2:6\n", {.delimiter = ":", .id_column = "2"}) == Ids{5, 6});
  CHECK(ids_in("a,b\nx,y\nx,b\n", {.header = "yes", .id_column = "2"}) == Ids{0, 1});
  // What pandas writes for a column without a name: the later 0 is no repeat of the header.
  CHECK(ids_in("0\n5\n0\n7\n", {.header = "yes"}) == Ids{5, 0, 7});
  CHECK(ids_in("0,1\n0,1\n2,3\n", {.header = "yes", .id_column = "2"}) == Ids{1, 3});
  CHECK(ids_in("id\nx\n", {.header = "no"}) == Ids{0, 1});
  CHECK(contains(read_bytes("oops\n1\n2\n").warnings.at(0), "line 1, 'oops'"));
  CHECK(
      contains(refusal("id,page\n1,2\n"), "(id, page); say which holds the ids with --id-column"));
  CHECK(contains(refusal("id,b\n1,2\n", {.id_column = "c"}), "matches none"));
  CHECK(contains(refusal("1,2\n", {.id_column = "0"}), "1 to 2"));
  CHECK(contains(refusal("id,b\n1,2\n3,4\n5"), "line 4: '5' has 1 field, not 2"));
  CHECK(contains(refusal("id,b\n1,2\n3,4\n5,6,7\n8,9\n"), "line 4"));
  CHECK(contains(refusal("id,b\n1,2\n,4\n"), "line 3: ',4' has no id"));
  CHECK(contains(refusal("id,b\n1,2\n3,\"4\n5,6\n"), "line 3: a quote is never closed"));
  CHECK(contains(refusal("time,id\n1,2\n2,3\nTotal,5\n"), "line 4"));
  CHECK(contains(refusal("id,size\n1,2\n2,3\nTotal,5\n"), "a row of totals"));
  CHECK(contains(refusal("time,id\n"), "no requests"));
}

TEST_CASE("trace: sizes, costs and processes are read only on request") {
  const std::string table = "id;size;cost;pid\n1;10;2,5;sh\n2;0;1e3;ls\n1;10;0;sh\n";
  const ReadOptions all{.size_column = "size", .cost_column = "3", .process_column = "PID"};
  CHECK(read_bytes(table).columns.empty());
  const Columns columns = read_bytes(table, all).columns;
  CHECK(columns.sizes == Ids{10, 1, 10});
  CHECK(columns.costs == std::vector{2.5, 1000.0, 0.0});
  CHECK(columns.processes == std::vector<uint32_t>{0, 1, 0});
  for (const char* row : {"3;-1;1;sh", "3;1.5;1;sh", "3;1;nan;sh", "3;1;1,500;sh", "3;1;1;"}) {
    CHECK(contains(refusal(table + row, all), "line 5"));
  }
}

TEST_CASE("trace: addresses and block requests become pages") {
  CHECK(ids_in("offset,length\n4095,2\n8192,0\n8192,4096\n") == Ids{0, 1, 2});
  CHECK(ids_in("4095 2\n9000 0\n", {.format = "blocks"}) == Ids{0, 1});
  CHECK(ids_in("lbn,size\n7,1024\n", {.length_column = "size", .block_bytes = 512}) == Ids{0, 1});
  CHECK(ids_in("lba,n\n7,2\n",
               {.length_column = "n", .length_in_blocks = true, .block_bytes = 512}) == Ids{0, 1});
  CHECK(contains(refusal("lbn,size\n7,1024\n", {.length_column = "size"}), "--block-size"));
  CHECK(contains(refusal("7\n", {.length_in_blocks = true}), "needs --length-column"));
  CHECK(ids_in("s 0x1fff 1\nl 0x2000 6\n") == Ids{1, 2});
  CHECK(ids_in("0041f7a0 R\n00001000 W\n") == Ids{0x41f, 1});
  const std::string padded = "00001000\n00401000\n";
  CHECK(contains(refusal(padded, {.format = "addresses"}), "--ids hex or --ids decimal"));
  CHECK(ids_in(padded, {.format = "addresses", .ids = "hex"}) == Ids{1, 0x401});
  CHECK(ids_in("127\n128\n", {.page_bytes = 64}) == Ids{1, 2});
  const std::string lackey = "I  00001ffe,4\n L 00003000,8\n M 00010000,4\n";
  CHECK(ids_in(lackey) == Ids{1, 2, 3, 16});
  CHECK(ids_in("==7== Lackey, a tool\n" + lackey + "==7== \n", {.page_bytes = 8192}) ==
        Ids{0, 1, 1, 8});
  CHECK(contains(refusal(lackey + " S 0001"), "line 4"));
  CHECK(ids_in("10 2 0 0\n5 1 0 1\n") == Ids{10, 11, 5});
  CHECK(ids_in("7 2 0 0\n", {.format = "arc", .page_bytes = 4096}) == Ids{0, 1});
  CHECK(ids_in("0 1000000000\n", {.format = "blocks", .limit = 2}) == Ids{0, 1});
}

TEST_CASE("trace: what is beyond a limit is refused at once") {
  CHECK(contains(refusal("0 999999999999\n", {.format = "blocks"}), "2^20 pages"));
  CHECK(contains(refusal("18446744073709551615 2\n", {.format = "blocks"}), "2^64"));
  CHECK(contains(refusal("1\n" + std::string(17 << 20, '\n') + "2\n"), "more than 16 MiB"));
  CHECK(contains(refusal(compressed_for("a.zst", as_lines(Ids(9999, 1), "\n")), {.max_bytes = 999}),
                 "--max-size"));
  CHECK(contains(refusal("PK\3\4"), "zip"));
  CHECK(contains(refusal("1\n2\n", {.format = "u32le"}), "it is text"));
}

TEST_CASE("trace: every format that is written reads back") {
  const ScratchDir folder;
  Ids ids = random_ids(3000);
  for (uint64_t& id : ids) {
    id %= 1000;
  }
  write_file(folder / "in", as_lines(ids, "\n"));
  const auto convert_to = [&](const std::string& from, const std::string& to,
                              const ReadOptions& options = {}) {
    TraceReader reader(folder / from, options);
    convert(reader, folder / to, "auto");
  };
  for (const char* name : {"a", "a.csv.gz", "a.tsv.xz", "a.oracleGeneral.zst", "a.u32le", "a.u32be",
                           "a.u64le", "a.u64be", "a.oracleGeneral"}) {
    CAPTURE(name);
    convert_to("in", name);
    CHECK(ids_of(read_trace(folder / name)) == ids);
  }
  const std::string records = read_file(folder / "a.oracleGeneral");
  CHECK(ids_in(records) == ids);
  CHECK(contains(refusal(records.substr(0, 24 * 50 + 7)), "offset 1200: it ends 7 bytes"));
  CHECK(contains(refusal(read_file(folder / "a.u64le")), "--format"));
  CHECK(read_file(folder / "a.u64be").at(7) == static_cast<char>(ids[0]));

  write_file(folder / "wide", "id,size\n4294967296,3\n");
  CHECK_THROWS_AS(convert_to("wide", "a.u32le"), InputError);
  CHECK_THROWS_AS(convert_to("wide", "a", {.size_column = "size"}), InputError);
  CHECK_THROWS_AS(convert_to("a", "a"), InputError);
  CHECK(ids_of(read_trace(folder / "a")) == ids);
  CHECK(ids_of(read_trace(folder / "a.u32le")) == ids);
  convert_to("wide", "b.csv", {.size_column = "size"});
  CHECK(read_file(folder / "b.csv") == "id,size\n4294967296,3\n");
}

TEST_CASE("trace: vscsi of both versions is detected, and checked to its end") {
  const std::string block = "\7\0\0\0\0\0\0\0"s + std::string(8, '\0');
  const std::string first = "\1\0\0\0\0\4\0\0\1\0\0\0\x2a\0\0\1"s + block;
  const std::string second = "\x28\0\0\2\1\0\0\0\0\4\0\0\1\0\0\0"s + block + std::string(8, '\0');
  for (const std::string& record : {first, second}) {
    CHECK(ids_in(record + record) == Ids{7, 7});
    CHECK(ids_in(record, {.page_bytes = 4096}) == Ids{0, 1});
    CHECK(read_bytes(record, {.size_column = "size"}).columns.sizes == Ids{1024});
  }
  CHECK(contains(refusal(first + std::string(32, '\0'), {.format = "vscsi"}), "offset 32"));
}

TEST_CASE("trace: the four CloudPhysics files hold one sequence") {
  NEEDS_REFERENCE_DATA("traces/public/cloudPhysicsIO.txt");
  const std::string stem = reference_path("traces/public/cloudPhysicsIO");
  const Ids ids = ids_of(read_trace(stem + ".txt"));
  for (const char* ending : {".csv", ".vscsi", ".oracleGeneral.bin"}) {
    CHECK(ids_in(read_file(stem + ending)) == ids);
  }
  CHECK(ids_of(read_trace(stem + ".vscsi", {.page_bytes = 65536})) ==
        ids_of(read_trace(stem + ".csv",
                          {.length_column = "size", .page_bytes = 65536, .block_bytes = 512})));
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
