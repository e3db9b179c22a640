#include "userspace/code/call_sites.hpp"

#include <fcntl.h>
#include <sys/syscall.h>

#include <random>

#include "common/system/unique_fd.hpp"
#include "tests/support/paging.hpp"
#include "tests/support/testing.hpp"
#include "userspace/code/site_decoder.hpp"

namespace mpager::testing {
namespace {

using protocol::CallSite;

std::vector<CallSite> sites_in(const std::string& path) {
  return call_sites_in_file(UniqueFd(::open(path.c_str(), O_RDONLY | O_CLOEXEC)).get());
}

// There is other code on both sides, as in a real program.
std::vector<CallSite> sites_of(const std::string& assembly, const CommandLine& flags = {}) {
  const ScratchDir folder;
  const std::string other = ".rept 200; test %edi, %esi; ret; .endr\n";
  const Outcome built = run(
      CommandLine{"cc", "-xassembler", "-", "-shared", "-nostdlib", "-o", folder / "code"} + flags,
      other + assembly + "\n.text\n" + other);
  REQUIRE_MESSAGE(built.status == 0, built.err);
  return sites_in(folder / "code");
}

CallSite only_site_of(const std::string& assembly) {
  const std::vector<CallSite> sites = sites_of(assembly);
  REQUIRE_MESSAGE(sites.size() == 1, assembly);
  return sites.front();
}

const std::string kAnyCall = "mov %rdi, %rax; 1: mov %rsi, %rdi; syscall; ret\n";

TEST_CASE("call sites: a hooked call is found with its number, and others are not") {
  const CallSite site = only_site_of("mov $9, %eax; mov %rcx, %r10; syscall; ret");
  CHECK(site.number == SYS_mmap);
  CHECK(site.bytes == 8);
  CHECK(site.call == site.address + 8);
  CHECK_FALSE(site.is_go);
  CHECK(sites_of("mov $39, %eax; syscall; xor %eax, %eax; mov %rsi, %rdi; syscall").empty());
}

TEST_CASE("call sites: an argument can rule a call out") {
  CHECK(sites_of("mov $0x5401, %esi; mov $16, %eax; syscall").empty());
  CHECK(only_site_of("mov %rdx, %rsi; mov $16, %eax; syscall").number == SYS_ioctl);
}

TEST_CASE("call sites: a number that is not known may be any") {
  const CallSite site = only_site_of(kAnyCall);
  CHECK(site.number == CallSite::kAnyCall);
  CHECK(site.bytes == 6);
}

TEST_CASE("call sites: no jump is put where a branch would land in it") {
  CHECK(sites_of(kAnyCall + "jz 1b").empty());
  CHECK(sites_of(kAnyCall + ".fill 100000, 1, 0xc3; jz 1b").empty());
  CHECK(sites_of("jmp 1f; .fill 100000, 1, 0xc3; " + kAnyCall).empty());
  CHECK(sites_of("jmp *(%rdx, %rcx, 8); " + kAnyCall).empty());
  CHECK(sites_of("call *%rdx; nopl (%rax); mov %rdi, %rax; syscall").empty());
}

TEST_CASE("call sites: a jump into a loop is followed") {
  const CallSite site =
      only_site_of("mov $231, %edx; jmp 2f; 1: hlt; 2: mov %edx, %eax; syscall; jmp 1b");
  CHECK(site.number == SYS_exit_group);
  CHECK(std::vector(site.code, site.code + site.bytes) ==
        std::vector<uint8_t>{0xBA, 231, 0, 0, 0, 0x89, 0xD0});
}

TEST_CASE("call sites: an operand that is relative to the instruction is marked") {
  CHECK(only_site_of("1: mov $218, %eax; lea 1b(%rip), %rdi; syscall").displacement_at == 3);
}

TEST_CASE("call sites: the same bytes in an operand or among constants are left alone") {
  CHECK(sites_of("movabs $0x00050f00000009b8, %rdx").empty());
  CHECK(sites_of(".section .rodata; mov $9, %eax; syscall").empty());
}

TEST_CASE("call sites: a thread's end after it has unmapped its stack is left alone") {
  CHECK(only_site_of("mov $11, %eax; syscall; xor %edi, %edi; mov $60, %eax; syscall").number ==
        SYS_munmap);
}

TEST_CASE("call sites: each is found once, wherever it lies in a long file") {
  CHECK(sites_of(".rept 40000; mov $9, %eax; syscall; .fill 8, 1, 0xc3; .endr").size() == 40000);
}

TEST_CASE("call sites: a large file is read to its end unless its C library is elsewhere") {
  const std::string large = "mov $11, %eax; syscall; .fill 9 << 20, 1, 0xc3; mov $9, %eax; syscall";
  CHECK(sites_of(large).size() == 2);
  CHECK(sites_of(large, {"-Wl,--no-as-needed", "-lc"}).size() == 1);
}

TEST_CASE("call sites: random constants among the code are not taken for a call") {
  std::mt19937 random(17);
  std::vector<uint8_t> bytes(2 * kSiteMargin);
  int found = 0;
  for (int round = 0; round < 20000; ++round) {
    std::ranges::generate(bytes, std::ref(random));
    bytes[kSiteMargin] = 0x0F;
    bytes[kSiteMargin + 1] = 0x05;
    found += decode_site(bytes, kSiteMargin, false) ? 1 : 0;
  }
  CHECK(found == 0);
}

TEST_CASE("call sites: a file that is cut short, or no program, has no more than the whole") {
  const ScratchDir folder;
  const std::string whole = read_file("/lib64/ld-linux-x86-64.so.2");
  write_file(folder / "whole", whole);
  const size_t count = sites_in(folder / "whole").size();
  CHECK(count > 0);
  for (const size_t bytes : {size_t{0}, size_t{40}, size_t{5000}, whole.size() - 100}) {
    write_file(folder / "part", whole.substr(0, bytes));
    CHECK(sites_in(folder / "part").size() == (bytes > whole.size() / 2 ? count : 0));
  }
}

}  // namespace
}  // namespace mpager::testing
