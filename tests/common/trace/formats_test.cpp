// The formats of other people's traces and tools, and the files that could be read in two ways.
#include <fmt/format.h>

#include "tests/common/trace/reading.hpp"

using namespace mpager;
using namespace mpager::testing;
using mpager::trace::ReadOptions;

namespace {

// Numbered in order of first appearance.
using Pages = std::vector<uint32_t>;

Pages pages_in(const std::string& contents, const ReadOptions& options = {}) {
  return read_bytes(contents, options).requests;
}

// `row` has a place for the volume.
std::string on_three_volumes(const char* row) {
  std::string text;
  for (const int volume : {3, 7, 12, 3}) {
    text += fmt::format(fmt::runtime(row), volume) + "\n";
  }
  return text;
}

std::string little_endian(uint64_t number, size_t bytes) {
  return {reinterpret_cast<const char*>(&number), bytes};
}

std::string lcs_file(uint64_t version, size_t record_bytes, const Ids& ids) {
  const std::string magic = little_endian(0x123456789abcdef0, 8);
  std::string file =
      magic + little_endian(version, 8) + little_endian(1, 8) + little_endian(ids.size(), 8);
  file.resize(8184);
  file += magic;
  for (const uint64_t id : ids) {
    std::string record =
        little_endian(100, 4) + little_endian(id, 8) + little_endian(id * 10, version < 3 ? 4 : 8);
    record.resize(record_bytes, '\xff');
    file += record;
  }
  return file;
}

}  // namespace

TEST_CASE("trace: published block traces are read in their own units, with volumes kept apart") {
  struct Format {
    const char* name;
    const char* row;  // of two pages
    const char* header;
    ReadOptions by_columns;
  };
  const Format formats[] = {
      {"alibaba",
       "{},R,81920,8192,1600000000000100",
       "device_id,opcode,offset,length,timestamp",
       {.id_column = "3", .length_column = "4"}},
      {"msr",
       "130000000000010000,web,{},Read,81920,8192,310",
       "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime",
       {.id_column = "5", .length_column = "6"}},
      {"systor",
       "1460000000.1,0.00031,W,{},81920,8192",
       "Timestamp,Response,IOType,LUN,Offset,Size",
       {.id_column = "5", .length_column = "6"}},
      {"tencent",
       "1540000001,160,16,1,{}",
       "Timestamp,Offset,Size,IOType,VolumeID",
       {.id_column = "2", .length_column = "3"}},
      {"spc",
       "{},160,8192,w,0.026214",
       "ASU,LBA,Size,Opcode,Timestamp",
       {.id_column = "2", .length_column = "3"}},
      {"fiu",
       "89968195792462 20782 gzip 160 16 R 6 {} 56f11b711d91a065a2b6458eca924523",
       "",
       {.id_column = "4", .length_column = "5"}}};
  for (const Format& format : formats) {
    CAPTURE(std::string(format.name));
    for (const std::string header : {"", format.header}) {
      const std::string text = header + "\n" + on_three_volumes(format.row);
      for (const ReadOptions& options : {{}, {.format = format.name}, format.by_columns}) {
        CHECK(pages_in(text, options) == Pages{0, 1, 2, 3, 4, 5, 0, 1});
        CHECK(ids_in(text, options).front() == 20);
      }
    }
  }
  const std::string msr = "1,hm,0,Read,0,512,5\n2,HM,0,Read,0,512,5\n3,web,0,Read,0,512,5\n";
  CHECK(pages_in(msr) == Pages{0, 0, 1});
  CHECK(pages_in(msr, {.id_column = "5"}) == Pages{0, 0, 1});
  CHECK(contains(refusal(msr + "4,hm,,Read,0,512,5\n"), "line 4"));
  CHECK(
      contains(refusal(msr + "4,hm,O,Read,0,512,5\n"), "line 4: 'O' is unlike the other volumes"));
}

TEST_CASE("trace: a column that names a volume is part of the key") {
  const Pages apart{0, 1, 2, 0};
  const Pages merged{0, 0, 0, 0};
  for (const std::string name : {"LUN", "Volume ID", "vol", "disk_no", "DiskNumber", "vdisk",
                                 "ebs_volume_id", "DiskLetter", "logical_unit"}) {
    CAPTURE(name);
    CHECK(pages_in(name + ",key\n" + on_three_volumes("{},a")) == apart);
    CHECK(pages_in(name + ",x\n" + on_three_volumes("{},9"), {.id_column = "x"}) == apart);
    CHECK(pages_in(name + ",id\n" + on_three_volumes("{},9"), {.ignored_columns = name}) == merged);
  }
  for (const std::string name :
       {"device", "dev_id", "blkdev", "device_path", "hostname", "file", "inode"}) {
    CAPTURE(name);
    CHECK(pages_in(name + ",offset,size\n" + on_three_volumes("d{},8192,4096")) == apart);
    CHECK(pages_in(name + ",page\n" + on_three_volumes("{},9")) == apart);
    CHECK(pages_in(name + ",key\n" + on_three_volumes("{},9")) == merged);
  }
  CHECK(pages_in("device,start_lba\n" + on_three_volumes("{},9"), {.id_column = "2"}) == apart);
  for (const std::string name : {"node", "minor", "disk_time"}) {
    CHECK(pages_in(name + ",page\n" + on_three_volumes("{},9")) == merged);
  }
  const std::string vague = "src_volume,offset,size\n" + on_three_volumes("{},8192,4096");
  CHECK(contains(refusal(vague), "give --volume-column 1"));
  CHECK(pages_in(vague, {.volume_columns = "1"}) == apart);
  CHECK(pages_in(vague, {.ignored_columns = "1"}) == merged);
  CHECK(pages_in("disk,lba\n1,5\n01,5\n1.0,5\n") == Pages{0, 0, 0});
  CHECK(pages_in("file,page\na,5\nA,5\n") == Pages{0, 1});
  CHECK(pages_in("disk,lba\n,5\n,5\n") == Pages{0, 0});
  CHECK(pages_in("disk,id\n0,4294967296\n1,0\n0,18446744073709551615\n0,0\n1,0\n") ==
        Pages{0, 1, 2, 3, 1});
  CHECK(contains(refusal("disk,lba\n1,5\n#N/A,5\n"), "line 3"));
}

TEST_CASE("trace: a key may have several columns, in any order") {
  const std::string table = "a,b,c\n1,23,5\n12,3,5\n1,23,6\n1,23,5\n";
  for (const char* key : {"a,b,c", "c,b,a", "1,2,3", "a, 3"}) {
    CHECK(pages_in(table, {.id_column = key}) == Pages{0, 1, 2, 0});
  }
  for (const char* key : {"offset,tenant", "tenant,offset"}) {
    CHECK(pages_in("tenant,offset,n\n" + on_three_volumes("{},0,8192"),
                   {.id_column = key, .length_column = "n"}) == Pages{0, 1, 2, 3, 4, 5, 0, 1});
  }
  CHECK(ids_in("\"a,b\",c\n7,1\n", {.id_column = "a,b"}) == Ids{7});
  CHECK(contains(refusal(table, {.id_column = "a,d"}), "'d' matches none"));
}

TEST_CASE("trace: a repeat count repeats its row") {
  const std::string table = "key,size,op_count\n5,10,3\n6,20,0\n7,30,1\n";
  CHECK(ids_in(table) == Ids{5, 5, 5, 7});
  CHECK(ids_in(table, {.limit = 2}) == Ids{5, 5});
  CHECK(read_bytes(table, {.size_column = "size"}).columns.sizes == Ids{10, 10, 10, 30});
  CHECK(ids_in(table, {.ignored_columns = "op_count"}) == Ids{5, 6, 7});
  CHECK(ids_in("offset,size,repeat\n0,8192,2\n") == Ids{0, 1, 0, 1});
  CHECK(contains(refusal(table + "8,1,-1\n"), "line 5"));
  CHECK(contains(refusal(table + "8,1,1099511627776\n"), "more than 2^20 requests"));

  const std::string vague = "key,count\n5,2\n6,1\n";
  CHECK(contains(refusal(vague), "give --repeat-column 2"));
  CHECK(ids_in(vague, {.repeat_column = "2"}) == Ids{5, 5, 6});
  CHECK(ids_in(vague, {.ignored_columns = "2"}) == Ids{5, 6});
  CHECK(ids_in("key,count\n5,1\n6,1\n") == Ids{5, 6});
  CHECK(contains(refusal("repeat,page\n0,5\n1,5\n"), "--ignore-column 1"));
}

TEST_CASE("trace: what the first rows left unasked is asked at the row that raises it") {
  const auto after_many = [](std::string text, const std::string& row, const std::string& last) {
    for (int rows = 0; rows < 1500; ++rows) {
      text += row;
    }
    return refusal(text + last);
  };
  CHECK(contains(after_many("key,count\n", "5,1\n", "5,2\n"), "line 1502: column 2 ('count')"));
  CHECK(contains(after_many("disk,lba\n", ",5\n", "b,5\n"), "line 1502: column 1 names a volume"));
  CHECK(contains(after_many("", "139887353270272\n", "139887353270280\n" + std::string(99, '\n')),
                 "line 1501: the ids look"));
}

TEST_CASE("trace: a table of numbers is not taken for Tencent's against its header or the flags") {
  const std::string rows = on_three_volumes("1540000001,5,16,0,{}");
  const Pages merged{0, 0, 0, 0};
  CHECK(pages_in("time,video,bytes,hit,latency\n" + rows, {.id_column = "video"}) == merged);
  CHECK(contains(refusal("time,video,bytes,hit,latency\n" + rows), "--id-column"));
  CHECK(contains(read_bytes(rows).warnings.at(0), "look like the format tencent"));
  CHECK(read_bytes(rows, {.format = "tencent"}).warnings.empty());
  CHECK(contains(refusal(rows, {.id_column = "2"}), "looks like the format tencent"));
  CHECK(pages_in(rows, {.id_column = "2", .ignored_columns = "5"}) == merged);
  CHECK(pages_in(rows, {.id_column = "2", .volume_columns = "5"}) == Pages{0, 1, 2, 0});
  CHECK(ids_in(rows, {.id_column = "3"}) == Ids{16, 16, 16, 16});
}

TEST_CASE("trace: a unit in doubt is asked for, and each answer gives its reading") {
  const std::string sectors = "offset,size\n0,16\n16,8\n0,8\n";
  CHECK(contains(refusal(sectors), "--block-size 512 --length-in-blocks for sectors"));
  CHECK(contains(refusal(sectors, {.block_bytes = 512}), "give --length-in-blocks for blocks"));
  CHECK(ids_in(sectors, {.length_in_blocks = true, .block_bytes = 512}) == Ids{0, 1, 2, 0});
  CHECK(ids_in(sectors, {.length_bytes = 1}) == Ids{0, 0, 0});
  CHECK(ids_in(sectors, {.format = "blocks"}) == Ids{0, 0, 0});
  CHECK(ids_in("offset,bytes\n0,16\n16,8\n0,8\n") == Ids{0, 0, 0});

  const std::string mixed = "offset,size\n8,4096\n24,4096\n8,512\n";
  CHECK(contains(refusal(mixed), "give --block-size 512 or --block-size 1"));
  CHECK(ids_in(mixed, {.block_bytes = 512}) == Ids{1, 3, 1});
  CHECK(ids_in(mixed, {.block_bytes = 1}) == Ids{0, 1, 0, 1, 0});

  const std::string converted = on_three_volumes("1540000001,81920,4096,1,{}");
  CHECK(contains(refusal(converted), "may count sectors or bytes"));
  CHECK(ids_in(converted, {.block_bytes = 1}).front() == 20);

  const std::string both = "id,offset,size\n1,0,4096\n2,0,4096\n";
  CHECK(contains(refusal(both), "has both ids and offsets"));
  CHECK(pages_in(both, {.volume_columns = "1"}) == Pages{0, 1});
  CHECK(pages_in(both, {.ignored_columns = "1"}) == Pages{0, 0});
}

TEST_CASE("trace: ids that look like addresses are not taken as they stand unasked") {
  for (const std::string text :
       {"0x7f3a10001000\n0x7f3a10001008\n0x7f3a10001ff1\n", "7ffe0a10\n7ffe0a18\n7ffe0a1c\n",
        "139887353270272\n139887353270280\n139887353270284\n", "0x401000\n0x401903\n0x401005\n",
        "ffff888000000101\nffff888000000a02\nffff888000000333\n"}) {
    CAPTURE(text);
    CHECK(contains(refusal(text), "give --page-size 4K if they are, or --format text"));
    CHECK(pages_in(text, {.page_bytes = 4096}) == Pages{0, 0, 0});
    CHECK(pages_in(text, {.format = "text"}) == Pages{0, 1, 2});
    CHECK(pages_in("page\n" + text) == Pages{0, 1, 2});
  }
  CHECK(contains(refusal("t,address\n1,7\n", {.id_column = "address"}), "--page-size"));
  // Page numbers, the starts of pages, hashes and sectors.
  for (const char* text : {"0x7f3a10001\n0x7f3a10002\n0x7f3a10003\n", "0x1000\n0x2000\n0x9000\n",
                           "9e3779b9\n7f4a7c15\nf39cc060\n", "42932744\n42932752\n42932760\n"}) {
    CHECK(pages_in(text) == Pages{0, 1, 2});
  }
}

TEST_CASE("trace: a semicolon in a field does not divide a table of commas") {
  CHECK(ids_in("5,\"a;b\"\n6,\"c;d\"\n", {.id_column = "1"}) == Ids{5, 6});
  CHECK(ids_in("key,agent\n5,a;b\n6,c;d\n") == Ids{5, 6});
  CHECK(pages_in("0,a;k,7,0,4,get,0\n0,b;k,7,600,4,set,3600\n1,a;k,7,0,5,get,0\n") ==
        Pages{0, 1, 0});
  CHECK(ids_in("cost;id\n2,5;7\n3,5;8\n") == Ids{7, 8});
}

TEST_CASE("trace: Pin's traces, in either base and with or without sizes") {
  CHECK(ids_in("4198656: R 8192\n4198660: W 12290\n#eof\n") == Ids{2, 3});
  CHECK(ids_in("0x401100: R 0x2000\n0x401104: R (nil)\n") == Ids{2, 0});
  CHECK(ids_in("#\n# Memory Access Trace Generated By Pin\n#\n0x401100: R 0x2ffc 8 0x7ffe0a10\n"
               "0x401104: W 0x5000 4 0x7ffe0a14\n0x401108: R 0x6000 64\n") == Ids{2, 3, 5, 6});
}

TEST_CASE("trace: blkparse's queued reads and writes count, on each device") {
  const std::string log =
      "Input file sdb.blktrace.0 added\n"
      "  8,16   0        1     0.000000000  4100  A   R 2048 + 16 <- (8,17) 0\n"
      "  8,16   0        2     0.000000100  4100  Q  RA 2048 + 16 [Web Content]\n"
      "  8,16   0        3     0.000025000  4100  D  RA 2048 + 16 [Web Content]\n"
      "  8,16   0        0     0.000030000     0  m   N cfq4100 insert_request\n"
      "  8,16   1        4     0.000075000   200  Q FWS [jbd2/sdb1-8]\n"
      "  8,16   1        5     0.000076000   200  Q  DS 0 + 4000000000 [fstrim]\n"
      "  8,16   1        6     0.000077000   200  Q   R 36 (12 00 00 00 24 00 ..) [scsi_id]\n"
      "259,0    0        1     0.000100000  4100  Q  WS 2048 + 8 [demo]\n"
      "  8,16   0        7     0.000200000  4100  Q   W 2056 + 8 [demo]\n";
  const std::string summary = "CPU0 (8,16):\n Reads Queued:  3,  16KiB\nEvents (8,16): 9 entries\n";
  CHECK(pages_in(log + summary) == Pages{0, 1, 2, 1});
  CHECK(ids_in(log, {.page_bytes = 65536}).front() == 16);
  for (const char* cut : {"  8,16   0", "  8,16   0  8  0.1  4100  Q  W 2056 +", "x 0 8 Q W"}) {
    CHECK(contains(refusal(log + cut), "line 11"));
  }
  CHECK(contains(refusal("8,16 0 3 0.1 4100 D R 8 + 8 [a]\n"), "which are its queued (Q) reads"));
  CHECK(contains(refusal(log, {.length_column = "10"}), "does not apply to the format blkparse"));
}

TEST_CASE("trace: drmemtrace's view, from each of its releases") {
  for (const std::string front : {"   4   1:   4100", "4: T4100", "4 1: W0.T4100", "T4100"}) {
    CAPTURE(front);
    const std::string log = fmt::format(
        "Output format:\n-----\n{0} <marker: page size 4096>\n"
        "{0} ifetch       3 byte(s) @ 0x0000000000401fff 48 8b 03  mov (%rbx), %rax\n"
        "{0}                                             ff 00\n"
        "{0} pref-r-L1   64 byte(s) @ 0x0000000000009000 by PC 0x0000000000401fff\n"
        "{0} write        8 byte(s) @ 0x0000000000007010 by PC 0x0000000000401fff\n"
        "{0} 0x0000000000405003  48 89 01  mov %rax, (%rcx)\n"
        "{0} <thread 4100 exited>\nView tool results:\n  2 : total instructions\n",
        front);
    CHECK(ids_in(log) == Ids{0x401, 0x402, 7, 0x405});
    CHECK(contains(refusal(log + front + " read 8 byte(s) @"), "line 12"));
    CHECK(contains(refusal(log + front + " read\u00a08\u00a0byte(s) @ 0x10"), "line 12"));
    CHECK(contains(refusal(log + front + " modify 8 byte(s) @ 0x10"), "line 12"));
  }
  CHECK(pages_in("1 1: W0.T5 read 8 byte(s) @ 0x10\n2 1: W1.T5 read 8 byte(s) @ 0x10\n"
                 "3 1: W0.T6 read 8 byte(s) @ 0x10\n") == Pages{0, 1, 0});
}

TEST_CASE("trace: a lackey log is known however short it is") {
  CHECK(ids_in("I  00401000,1\n==41== Counted 0 calls to main()\n==41== \n==41== Jccs:\n") ==
        Ids{0x401});
}

TEST_CASE("trace: lcs of every version is read behind its header, and checked against it") {
  uint64_t version = 0;
  for (const size_t record_bytes : {24, 28, 36, 40, 44, 52, 68, 100}) {
    const std::string file = lcs_file(++version, record_bytes, {71, 72, 71});
    CHECK(ids_in(file) == Ids{71, 72, 71});
    CHECK(read_bytes(file, {.size_column = "size"}).columns.sizes == Ids{710, 720, 710});
    CHECK(contains(refusal(file.substr(0, file.size() - record_bytes)), "its header says 3"));
  }
  const std::string file = lcs_file(1, 24, {71});
  CHECK(contains(refusal(file, {.format = "u64le"}), "it is lcs"));
  CHECK(contains(refusal(file.substr(0, 5000)), "lacks the header"));
  CHECK(contains(refusal(lcs_file(9, 24, {71})), "version 9"));
}
